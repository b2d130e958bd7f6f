"""From your own two CSV files to a predicted class for every vertex.

Usage: python examples/csv_to_predictions.py [FOLDER]     (needs the `train` extra)

FOLDER holds edges.csv (source,target) and vertices.csv (id, columns of numbers, and topic, which is empty
where it is unknown). Where it holds neither, made-up ones are written there first.
"""

import csv
import random
import subprocess
import sys
from pathlib import Path

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/papers")
edges, vertices = folder / "edges.csv", folder / "vertices.csv"


def make_up_papers() -> None:
    """600 papers, which mostly cite their own topic. Every fourth has no label."""
    random.seed(0)
    topics = ["algebra", "biology", "chemistry"]
    citations, papers = ["source,target"], ["id,formulas,species,molecules,topic"]
    for paper in range(600):
        for _ in range(5):
            cited = random.randrange(paper % 3, 600, 3) if random.random() < 0.9 else random.randrange(600)
            citations.append(f"paper-{paper},paper-{cited}")
        features = ",".join(f"{random.gauss(paper % 3 == column, 1):.2f}" for column in range(3))
        papers.append(f"paper-{paper},{features},{topics[paper % 3] if paper % 4 else ''}")
    folder.mkdir(parents=True, exist_ok=True)
    edges.write_text("\n".join(citations) + "\n")
    vertices.write_text("\n".join(papers) + "\n")


def run(*arguments: object) -> None:
    if status := subprocess.call([sys.executable, "-m", "sigma_gnn", *map(str, arguments)]):
        sys.exit(status)


if not edges.exists() and not vertices.exists():
    make_up_papers()

tables = ["--features", vertices, "--labels", vertices, "--label-column", "topic"]
run("partition", "--graph", edges, *tables, "--system", "distdgl", "--out", folder / "shards")
run("train", "--partitions", folder / "shards", "--predictions", "--out", folder / "run")

with open(folder / "run" / "predictions.csv", encoding="utf-8", newline="") as file:
    for row in list(csv.DictReader(file))[:5]:
        print(f"{row['id']} is about {row['prediction']} (confidence {float(row['confidence']):.2f})")
