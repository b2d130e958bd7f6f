"""Graphs in CSR form, with their vertex data."""

from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.csr import Cleaning, Csr, EdgeList
from sigma_gnn.graph.rows import ArrayRows, Rows

__all__ = ["ArrayRows", "Cleaning", "Csr", "EdgeList", "Graph", "Rows"]
