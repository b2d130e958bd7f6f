"""From typed files to DistDGL shards: our time and memory beside DGL's partition_graph, on mag-shaped.

    python benchmarks/typed_pipeline.py                 # 6 GB of memory
    python benchmarks/typed_pipeline.py --scale 0.05    # a trial

Both read the same chunks, and balance each vertex type, the training papers and the edges. Each run is a
process of its own, with no graph cache and the input in the page cache. Ours run before and after DGL's.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import Check, print_checks, print_table
from processes import Measurement, measure

from sigma_gnn.cli import run_command
from sigma_gnn.dgl_support.importing import require_package
from sigma_gnn.errors import InputError

_SIGMA_GNN = (sys.executable, "-m", "sigma_gnn")
_DGL_PIPELINE = (sys.executable, Path(__file__).resolve().with_name("dgl_pipeline.py"))
_QUALITY = ("edge_cut", "vertex_balance", "edge_balance", "type_balance")


def _timed(command: list[object], graph: Path, folder: Path, shards: Path) -> Measurement:
    for stale in (shards, folder / "cache"):
        shutil.rmtree(stale, ignore_errors=True)
    os.sync()
    for path in graph.iterdir():
        with path.open("rb") as file:
            while file.read(1 << 20):
                pass
    return measure(command, folder, {"SIGMA_GNN_CACHE": str(folder / "cache")})


def _compare(args: argparse.Namespace, folder: Path) -> list[Check]:
    graph = (args.graphs or folder).resolve() / f"mag-{args.scale:g}"
    if not graph.exists():
        measure([*_SIGMA_GNN, "generate", "mag", "--scale", args.scale, "--out", graph], folder)
    our_shards, their_shards, k = folder / "ours", folder / "theirs", args.num_parts

    def run_ours() -> Measurement:
        command = [*_SIGMA_GNN, "partition", "--graph", graph, "--system", "distdgl", "-k", k]
        run = partial(_timed, [*command, "--out", our_shards, "--json"], graph, folder, our_shards)
        first = run()
        return run() if json.loads(first.stdout)["compile_seconds"] else first

    runs = [run_ours() for _ in range((args.repeats + 1) // 2)]
    command = [*_DGL_PIPELINE, "partition", "distdgl", graph, their_shards, "--num-parts", k]
    theirs = _timed(command, graph, folder, their_shards)
    runs += [run_ours() for _ in range(args.repeats // 2)]
    ours = sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]

    rows, cuts = [], []
    for name, run, shards in (("sigma-gnn", ours, our_shards), ("DGL, METIS", theirs, their_shards)):
        quality = json.loads(measure([*_DGL_PIPELINE, "quality", "distdgl", graph, shards], folder).stdout)
        sizes = (f"{size / 1e9:.2f} GB" for size in (run.peak_rss_bytes, run.peak_anonymous_bytes))
        rows.append([name, f"{run.seconds:.1f} s", *sizes, *(quality[key] for key in _QUALITY)])
        cuts.append(quality["edge_cut"])
    print(f"DistDGL, k={k}, mag-shaped at scale {args.scale:g} (generated)\n")
    header = ["", "wall time", "peak RSS", "anonymous", *_QUALITY]
    print_table([name.replace("_", " ") for name in header], rows)
    print(f"Our runs took {', '.join(f'{run.seconds:.1f} s' for run in runs)}.\n")
    return [
        Check.at_least("DGL's time over ours", theirs.seconds / ours.seconds, 10),
        Check.at_least("DGL's peak RSS over ours", theirs.peak_rss_bytes / ours.peak_rss_bytes, 10),
        Check.at_most("our cut over DGL's", cuts[0] / cuts[1], 1),
    ]


def _run(args: argparse.Namespace) -> int:
    if args.repeats < 1:
        raise InputError(f"--repeats is {args.repeats}. Give 1 or more.")
    require_package("dgl")
    with tempfile.TemporaryDirectory(prefix="sigma-gnn-benchmark-") as name:
        checks = _compare(args, Path(name).resolve())
    print_checks(checks)
    return 0 if all(check.met for check in checks) else 1


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Work files go under $TMPDIR, which must be on a disk. A missed target exits with status 1.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--scale", type=float, default=1.0, metavar="F", help="times the graph's size")
    parser.add_argument("-k", "--num-parts", type=int, default=2, metavar="K", help="(default: 2)")
    parser.add_argument("--graphs", type=Path, metavar="DIR", help="keep the generated graph here, for reuse")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="the median of N runs of ours")
    return run_command(partial(_run, parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
