"""Turn another partitioner's result into DistDGL shards. Here that partitioner is a spectral one, in SciPy.

Usage: python examples/outside_partitioner.py [FOLDER]
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

import sigma_gnn

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "partitions/spectral")
folder.mkdir(parents=True, exist_ok=True)

# Halve the vertices along the second eigenvector of the normalised adjacency matrix.
graph = sigma_gnn.load_dataset("demo")
offsets, neighbours, _ = graph.csr
scale = sparse.diags(np.maximum(graph.degrees, 1) ** -0.5)
adjacency = sparse.csr_matrix((np.ones(len(neighbours)), neighbours, offsets), (graph.num_vertices,) * 2)
_, vectors = eigsh(scale @ adjacency @ scale, k=2, which="LA", v0=np.ones(graph.num_vertices))
position = scale @ vectors[:, 0]

# A block a line is what METIS, KaHIP and most others write. Rows of `id,block` work too.
np.savetxt(folder / "blocks.txt", position > np.median(position), fmt="%d")


def run(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "sigma_gnn", *map(str, arguments), "--quiet"], check=True)


shards, blocks = folder / "shards", folder / "blocks.txt"
run("partition", "--dataset", "demo", "--system", "distdgl", "--assignment", blocks, "--out", shards)
run("verify", shards, "--dataset", "demo")
