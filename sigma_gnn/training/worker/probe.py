"""`python -m sigma_gnn.training.worker.probe [dgl]`: import what training needs, and list the GPUs."""

import json
import sys

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import SigmaError
from sigma_gnn.training.worker.reporting import exit_now


def main(packages: list[str]) -> None:
    import torch

    if not torch.distributed.is_available():
        sys.exit("this build of torch lacks torch.distributed")
    if "dgl" in packages:
        try:
            import_dgl()
        except SigmaError as error:
            sys.exit(str(error.__cause__ or error))
    print(json.dumps({"gpus": [torch.cuda.get_device_name(gpu) for gpu in range(torch.cuda.device_count())]}))
    exit_now(0)


if __name__ == "__main__":
    main(sys.argv[1:])
