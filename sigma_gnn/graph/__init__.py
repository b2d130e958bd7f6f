"""Graphs in CSR form, with their types and data."""

from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.csr import Cleaning, Csr, EdgeList
from sigma_gnn.graph.rows import ArrayRows, Rows
from sigma_gnn.graph.schema import EdgeType, Schema, VertexType

__all__ = ["ArrayRows", "Cleaning", "Csr", "EdgeList", "EdgeType", "Graph", "Rows", "Schema", "VertexType"]
