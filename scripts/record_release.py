#!/usr/bin/env python3
"""Record what a release offers, and keep a sample of all that it writes, for tests/releases.

Usage: .venv/bin/python scripts/record_release.py COMMIT
"""

import argparse
import io
import os
import random
import shutil
import socket
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VERTICES, CLASSES = 120, 3
INPUT = ["--graph", "edges.csv", "--features", "features.csv", "--labels", "labels.csv"]
SWEEP = """\
datasets: [demo:0.02]
systems:
  distdgl: {algorithms: [sigma-plus], num_parts: 2, training: {epochs: 2}}
  distgnn: {algorithms: [sigma-plus, random], num_parts: 2, training: {epochs: 2}}
"""
# Only large graphs are cached, unless the threshold is lowered.
CACHE_THE_GRAPH = """\
import sigma_gnn, sigma_gnn.graph.cache
sigma_gnn.graph.cache.LEAST_CACHED_EDGES = 0
sigma_gnn.load_graph("edges.csv", features="features.csv", labels="labels.csv")
"""


def write_input(folder: Path) -> None:
    """A made-up graph with names for IDs, whose communities are its classes."""
    chance = random.Random(0)
    edges, features, labels = ["source,target"], ["id,a,b,c"], ["id,label"]
    for vertex in range(VERTICES):
        community = vertex % CLASSES
        ends = [*chance.sample(range(community, VERTICES, CLASSES), 4), chance.randrange(VERTICES)]
        edges += [f"v{vertex},v{end}" for end in ends]
        values = [f"{chance.gauss(column == community, 0.5):.2f}" for column in range(CLASSES)]
        features.append(",".join([f"v{vertex}", *values]))
        labels.append(f"v{vertex},{('red', 'green', 'blue')[community]}")
    for name, lines in (("edges", edges), ("features", features), ("labels", labels)):
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    (folder / "sweep.yaml").write_text(SWEEP)


def run_release(source: Path, folder: Path, *arguments: str | Path) -> str:
    environment = {**os.environ, "PYTHONPATH": str(source), "SIGMA_GNN_CACHE": str(folder / "cache")}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout


def write_samples(source: Path, folder: Path) -> None:
    def command(*words: str) -> None:
        run_release(source, folder, "-m", "sigma_gnn", *words)

    write_input(folder)
    for system in ("distdgl", "distgnn"):
        command("partition", *INPUT, "--system", system, "-k", "2", "--out", f"{system}-shards", "--quiet")
        command("train", "--partitions", f"{system}-shards", "--epochs", "3", "--out", f"{system}-run")
    command("sweep", "sweep.yaml", "--out", "sweep")
    # Most of the folder's size, and made again from the records.
    shutil.rmtree(folder / "sweep" / "charts")
    (folder / "sweep" / "report.html").unlink()
    run_release(source, folder, "-c", CACHE_THE_GRAPH)


def forget_this_machine(folder: Path) -> None:
    """Replace its paths and its name in the text files. Checksums cover only the binary ones."""
    private = {folder: "/stored", folder.parent: "/release", sys.prefix: "/venv"}
    private[f'"{socket.gethostname()}"'] = '"host"'
    for path in folder.rglob("*"):
        if path.suffix in (".json", ".jsonl", ".yaml", ".log", ".txt"):
            text = path.read_bytes()
            for word, neutral in private.items():
                text = text.replace(os.fsencode(word), neutral.encode())
            path.write_bytes(text)


def pack(folder: Path, archive: Path) -> None:
    def without_owner(member: tarfile.TarInfo) -> tarfile.TarInfo:
        member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
        return member

    with tarfile.open(archive, "w:xz") as packed:
        for path in sorted(folder.iterdir()):
            packed.add(path, path.name, filter=without_owner)


def git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit", help="the release, as git names it")
    commit = git("rev-parse", "--short=7", f"{parser.parse_args().commit}^{{commit}}").decode().strip()
    record = ROOT / "tests" / "releases" / commit
    with tempfile.TemporaryDirectory() as temporary:
        source, folder = Path(temporary).resolve() / "source", Path(temporary).resolve() / "stored"
        folder.mkdir()
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit))) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian 12's Python has none
            files.extractall(source)
        interface = run_release(source, folder, ROOT / "tests" / "helpers" / "interface.py")
        write_samples(source, folder)
        forget_this_machine(folder)
        record.mkdir(exist_ok=True)
        (record / "interface.txt").write_text(interface)
        pack(folder, record / "stored.tar.xz")
    print(f"Recorded {commit} in {record.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
