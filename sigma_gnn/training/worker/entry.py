"""The entry point of every server and trainer. Its role and rank come from the environment.

python -m sigma_gnn.training.worker.entry native|dgl|distgnn FOLDER/job.json
python -m sigma_gnn.training.worker.entry script|own-script SCRIPT [ARGUMENT ...]
python -m sigma_gnn.training.worker.entry all-reduce cpu|cuda
"""

import os
import runpy
import sys
from functools import wraps
from pathlib import Path
from typing import Any

from sigma_gnn.dgl_support.importing import graphbolt_problem
from sigma_gnn.errors import SigmaError
from sigma_gnn.training.worker.bootstrap import (
    GRAPHBOLT_VARIABLE,
    die_with_parent,
    lasting_objects,
    let_samplers_be_blamed,
    prepare_dgl,
    watch_samplers,
)
from sigma_gnn.training.worker.reporting import exit_now, fail, repeat_in_background, report

# The launcher keeps the time limit.
_UNTIL_ENDED_SECONDS = 86_400


def serve() -> None:
    dgl = prepare_dgl()
    use_graphbolt = GRAPHBOLT_VARIABLE in os.environ
    if use_graphbolt and (problem := graphbolt_problem()):
        raise SigmaError(f"the shards are GraphBolt's, but {problem}. Partition again without --graphbolt.")
    report("started")
    # Exits when the trainers are done.
    dgl.distributed.initialize(os.environ["DGL_IP_CONFIG"], use_graphbolt=use_graphbolt)


def all_reduce(kind: str) -> None:
    """`doctor`'s trial: join the other trainers, and leave again."""
    from sigma_gnn.training.worker.process_group import (
        choose_device,
        host_store,
        join_trainers,
        leave_trainers,
        try_exchanges,
    )

    device, store = choose_device(kind, int(os.environ["LOCAL_RANK"])), host_store()
    report("started")
    join_trainers(device, _UNTIL_ENDED_SECONDS)
    try_exchanges(device, _UNTIL_ENDED_SECONDS)
    leave_trainers()
    del store


def train(engine: str, job_file: Path) -> None:
    with lasting_objects():
        from sigma_gnn.training.engine.meters import Meter
        from sigma_gnn.training.job import Job
        from sigma_gnn.training.worker.loop import run_epochs
        from sigma_gnn.training.worker.process_group import (
            choose_device,
            host_store,
            join_trainers,
            wake_without_preempting,
        )
        from sigma_gnn.training.worker.results import predict
        from sigma_gnn.training.worker.trainer import Trainer

    job = Job.model_validate_json(job_file.read_bytes())
    device = choose_device(job.device, int(os.environ["LOCAL_RANK"]))
    store = host_store()
    trainer_class: type[Trainer]
    with lasting_objects():
        if engine == "dgl":
            prepare_dgl()
            watch_samplers()
            from sigma_gnn.training.distdgl.trainer import DistDglTrainer as trainer_class
        elif engine == "native":
            from sigma_gnn.training.worker.native import NativeTrainer as trainer_class
        else:
            from sigma_gnn.training.worker.distgnn import DistGnnTrainer as trainer_class

    meter = Meter(device)
    report("started")
    repeat_in_background(lambda: report("progress", steps=meter.steps, activity=meter.activity))
    if engine != "dgl":  # Its trainers first join the servers.
        wake_without_preempting()
        with meter.doing("communication"):
            join_trainers(device, job.collective_timeout_seconds)
    with lasting_objects():
        trainer = trainer_class(job, device, meter)
    (predict if job.request else run_epochs)(trainer, job_file.parent)
    with meter.doing("communication"):
        trainer.close()
    del store  # alive until here, for the other ranks


def prepare_distdgl_script() -> None:
    """It serves or trains according to DGL_ROLE, as under DGL's launcher."""
    dgl = prepare_dgl()
    watch_samplers()
    initialize = dgl.distributed.initialize

    @wraps(initialize)
    def initialize_for_this_run(ip_config: str | None = None, *others: Any, **keywords: Any) -> None:
        # Only the launcher knows the ports. DGL's servers ignore this argument as well.
        report("started")
        initialize(os.environ["DGL_IP_CONFIG"], *others, **keywords)

    dgl.distributed.initialize = dgl.distributed.dist_context.initialize = initialize_for_this_run


def run_script(script: str, arguments: list[str], under_dgl: bool) -> None:
    if under_dgl:
        prepare_distdgl_script()
    from sigma_gnn.training.worker.process_group import host_store, wake_without_preempting

    store = host_store()
    if not under_dgl:
        wake_without_preempting()
        report("started")
    sys.argv = [script, *arguments]
    sys.path[0] = str(Path(script).parent)
    runpy.run_path(script, run_name="__main__")
    del store


def main(mode: str, path: str, *arguments: str) -> None:
    die_with_parent()
    try:
        if mode.endswith("script"):
            run_script(path, list(arguments), under_dgl=mode == "script")
        elif mode == "all-reduce":
            all_reduce(path)
        elif mode == "dgl" and os.environ["DGL_ROLE"] == "server":
            serve()
        else:
            train(mode, Path(path))
    except SystemExit as request:
        if isinstance(request.code, str):
            fail(SigmaError(request.code))
        if request.code:
            exit_now(request.code)
    except (OSError, EOFError) as error:
        let_samplers_be_blamed()
        fail(error)
    except BaseException as error:
        fail(error)
    if not mode.endswith("script"):
        exit_now(0)  # unloading torch takes a second


if __name__ == "__main__":
    main(*sys.argv[1:])
