#!/usr/bin/env python3
"""Keep a release's documented names, its examples and a sample of all that it writes, for tests/releases.

Usage: .venv/bin/python scripts/record_release.py COMMIT
"""

import argparse
import io
import os
import random
import re
import shutil
import socket
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VERTICES, ITEMS, CLASSES = 120, 30, 3
INPUT = ["--graph", "edges.csv", "--features", "features.csv", "--labels", "labels.csv"]
SWEEP = """\
datasets: [demo:0.02]
systems:
  distdgl: {algorithms: [sigma-plus], num_parts: 2, training: {epochs: 2}}
  distgnn: {algorithms: [sigma-plus, random], num_parts: 2, training: {epochs: 2}}
"""
SCHEMA = """\
version: 1
name: shop
vertices:
  user: {files: users.csv, id: id, features: [a, b, c], label: label}
  item:
edges:
  user:buys:item: {files: buys.csv, source: user, target: item, data: [stars], reverse: true}
"""
# Only large graphs are cached, unless the threshold is lowered.
CACHE_THE_GRAPHS = """\
import sigma_gnn, sigma_gnn.graph.cache
sigma_gnn.graph.cache.LEAST_CACHED_EDGES = 0
sigma_gnn.load_graph("edges.csv", features="features.csv", labels="labels.csv")
sigma_gnn.load_graph("schema.yaml")
"""


def write_input(folder: Path) -> None:
    """A made-up graph with names for IDs, whose communities are its classes; and a typed one."""
    chance = random.Random(0)
    edges, features, labels = ["source,target"], ["id,a,b,c"], ["id,label"]
    users, buys = ["id,a,b,c,label"], ["user,item,stars"]
    for vertex in range(VERTICES):
        community = vertex % CLASSES
        ends = [*chance.sample(range(community, VERTICES, CLASSES), 4), chance.randrange(VERTICES)]
        edges += [f"v{vertex},v{end}" for end in ends]
        values = [f"{chance.gauss(column == community, 0.5):.2f}" for column in range(CLASSES)]
        features.append(",".join([f"v{vertex}", *values]))
        labels.append(f"v{vertex},{('red', 'green', 'blue')[community]}")
        users.append(f"{features[-1]},{labels[-1].partition(',')[2]}")
        buys += [f"v{vertex},{end % ITEMS},{chance.randint(1, 5)}" for end in ends]
    tables = {"edges": edges, "features": features, "labels": labels, "users": users, "buys": buys}
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    (folder / "sweep.yaml").write_text(SWEEP)
    (folder / "schema.yaml").write_text(SCHEMA)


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
    command("partition", "--graph", "schema.yaml", "--system", "distdgl", "--out", "typed-shards", "--quiet")
    command("sweep", "sweep.yaml", "--out", "sweep")
    # Most of the folder's size, and made again from the records.
    shutil.rmtree(folder / "sweep" / "charts")
    (folder / "sweep" / "report.html").unlink()
    run_release(source, folder, "-c", CACHE_THE_GRAPHS)


def documented(lines: list[str], source: Path) -> list[str]:
    """Those lines of tests/helpers/interface.py whose last word the release shows its users."""
    pages = [source / "README.md", *source.glob("docs/*.md"), *source.glob("examples/**/*.py")]
    text = "\n".join(path.read_text() for path in pages)
    attributes = "\n".join(re.findall(r"\*\*Attributes:\*\*\n\n(.*?)\n\n", text, re.DOTALL))

    def is_shown(word: str) -> bool:
        return bool(re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text))

    def is_member_shown(owner: str, member: str) -> bool:
        variable = "(partition|result)" if owner == "sigma_gnn:Partition" else owner.partition(":")[2]
        return f"- `{member}`:" in attributes or bool(re.search(rf"(?i)\b{variable}\.{member}\b", text))

    def is_kept(kind: str, owner: str, *words: str) -> bool:
        if kind == "name":
            return is_shown(owner.partition(":")[2])
        if kind == "member":
            return is_member_shown(owner, *words)
        if kind in ("parameter", "position") and (method := re.fullmatch(r"(.*:\w+)\.(\w+)", owner)):
            return is_member_shown(*method.groups()) and is_shown(words[-1])
        # Each reading flag is a keyword of `load_graph`.
        return is_shown(words[-1]) or (kind == "option" and is_shown(f"--{words[-1].replace('_', '-')}"))

    return [line for line in lines if is_kept(*line.split())]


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
        (record / "documented.txt").write_text("\n".join(documented(interface.splitlines(), source)) + "\n")
        shutil.copytree(source / "examples", record / "examples", dirs_exist_ok=True)
        pack(folder, record / "stored.tar.xz")
    print(f"Recorded {commit} in {record.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
