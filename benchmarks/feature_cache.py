"""The remote rows that a cache of 0.25 removes at k=2: in the built-in trainer, and in a user's model.

    python benchmarks/feature_cache.py DATA/amazon-computers DATA/flickr DATA/ogbn-arxiv

It counts rows, so a busy machine does not change it. A graph without features gets random ones.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import Check, print_checks
from workbench import SIGMA_GNN

import sigma_gnn

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "own_model.py"
_EPOCHS, _GENERATED_FEATURES, _TARGET = 2, 32, 0.35


def write_shards(source: Path, folder: Path) -> Path:
    command = [*SIGMA_GNN, "partition", "--graph", source, "--system", "distdgl", "--num-parts", "2"]
    graph = sigma_gnn.load_graph(source)
    if "feat" not in graph.vertex_data:
        features = np.random.default_rng(0).normal(size=(graph.num_vertices, _GENERATED_FEATURES))
        np.save(folder / "features.npy", features.astype(np.float32))
        command += ["--features", folder / "features.npy"]
    subprocess.run([*command, "--out", folder / "shards"], check=True, stdout=sys.stderr)
    return folder / "shards"


def built_in_share(shards: Path, out: Path) -> float:
    summary = sigma_gnn.run_training(shards, out, fetch="rows", feature_cache=0.25, epochs=_EPOCHS)
    cached = summary["cached_rows_per_epoch"]
    return cached / (cached + summary["remote_rows_per_epoch"])


def example_share(shards: Path, out: Path) -> float:
    command = [*SIGMA_GNN, "train", "--partitions", shards, "--out", out, "--script", EXAMPLE, "--"]
    output = subprocess.check_output([*command, "{graph_name}", "{part_config}", "--epochs", "1"], text=True)
    hits, misses = np.array(re.findall(r"served (\d+) remote rows, and (\d+)", output), int).sum(axis=0)
    return float(hits / (hits + misses))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="+", type=Path, help="each a file or folder, with labels")
    checks = []
    try:
        for source in parser.parse_args().graphs:
            with tempfile.TemporaryDirectory() as folder:
                shards = write_shards(source, Path(folder))
                for name, measure in (("built-in", built_in_share), ("own model", example_share)):
                    share = measure(shards, Path(folder, name))
                    checks.append(Check.at_least(f"{source.name}, {name}: rows removed", share, _TARGET))
    except (sigma_gnn.SigmaError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"error: {error}") from None
    print_checks(checks)


if __name__ == "__main__":
    main()
