"""Cuttana and HeiStreamE, run as their authors' programs."""

from sigma_gnn.algorithms.external import command
from sigma_gnn.algorithms.problem import Outcome, Problem


def cuttana(problem: Problem, *, sub_parts: int) -> Outcome:
    """It writes under its working folder, and never ends on some graphs with isolated vertices."""
    return command.partition_vertices(
        problem,
        # A path that has "directed" anywhere in it would be read as a directed graph.
        command=f"ogpart -d graph.txt -p {{k}} -subp {sub_parts} -b {{vertex_balance}} -vb 1",
        command_input="adjacency",
        command_output=f"partitioned_files/lookup_graph.txt{{k}}_{sub_parts}.txt",
        command_isolated=False,
        in_folder=True,
    )


def heistream_edge(problem: Problem, *, batch_size: int) -> Outcome:
    return command.partition_edges(
        problem,
        command="heistream_edge {graph} --k={k} --seed={seed} --imbalance={edge_imbalance_percent} "
        f"--batch_size={batch_size} --output_filename={{output}}",
        command_input="metis",
        command_output="{output}",
        command_batch=batch_size,
        in_folder=True,
    )
