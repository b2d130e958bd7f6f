"""Running an outside program on a graph file, and taking its assignment back."""

import heapq
import os
import shlex
import shutil
import subprocess
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from sigma_gnn.algorithms.external.answers import Answer, edge_parts, vertex_parts
from sigma_gnn.algorithms.external.command_line import arguments, fill
from sigma_gnn.algorithms.external.graph_files import FIRST_ID, working_folder, write_graph
from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.errors import SigmaError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.edge_parts import entries_from_edges
from sigma_gnn.support import progress

_LOG_BYTES_SHOWN = 1000


def _placeholder_values(problem: Problem, folder: Path) -> dict[str, object]:
    values: dict[str, object] = {
        "graph": folder / "graph.txt",
        "output": folder / "assignment.txt",
        "folder": folder,
        "k": problem.num_parts,
        "seed": problem.seed,
        "num_vertices": problem.graph.num_vertices,
        "num_edges": problem.graph.num_edges,
    }
    for kind, imbalance in (("vertex", problem.vertex_imbalance), ("edge", problem.edge_imbalance)):
        values[f"{kind}_imbalance"] = f"{imbalance:g}"
        values[f"{kind}_imbalance_percent"] = f"{100 * imbalance:g}"
        values[f"{kind}_balance"] = f"{1 + imbalance:g}"
    return values


def _kill_with_descendants(process: subprocess.Popen) -> None:
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(process.pid)
        for member in (root, *root.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                member.kill()


def _run(words: list[str], log: Path, folder: Path | None) -> int:
    """Run a program to its end, with its output in the log. If we are interrupted, it ends too."""
    # A relative entry of PATH would mean another place in another folder.
    program = os.path.abspath(shutil.which(words[0]) or words[0])
    with (
        log.open("wb") as sink,
        subprocess.Popen(
            words, executable=program, cwd=folder, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink
        ) as process,
    ):
        try:
            return process.wait()
        except BaseException:
            _kill_with_descendants(process)
            raise


def _last_words(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_BYTES_SHOWN))
        tail = file.read().decode(errors="replace").strip()
    return f"Its output ends:\n{tail}" if tail else "It printed nothing."


def _ask(problem: Problem, command: str, form: str, output_name: str, in_folder: bool) -> Answer:
    with working_folder() as folder:
        values = _placeholder_values(problem, folder)
        words, output = arguments(command, values), folder / fill(output_name, values)
        output.parent.mkdir(parents=True, exist_ok=True)
        write_graph(problem.graph, Path(str(values["graph"])), form)
        log = folder / "program.log"
        with progress.phase(f"running {Path(words[0]).name}"):
            status = _run(words, log, folder if in_folder else None)
        if status:
            ending = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
            raise SigmaError(f"{shlex.join(words)} {ending}. Check the command. {_last_words(log)}")
        if not output.is_file():
            raise SigmaError(
                f"{shlex.join(words)} did not write {output.relative_to(folder)}. Pass it {{output}}, "
                f"or name the file that it writes in command_output. {_last_words(log)}"
            )
        return Answer.read(output, FIRST_ID[form], problem.num_parts)


def _without_isolated(graph: Graph) -> Graph:
    connected = graph.degrees > 0
    new_ids = np.cumsum(connected, dtype=np.int32) - 1
    return Graph(make_csr(graph.csr.offsets[np.append(True, connected)], new_ids[graph.csr.neighbours]))


def _fill_smallest(sizes: np.ndarray, count: int) -> list[int]:
    """A part for each of `count` more vertices: whichever is smallest at the time."""
    heap = sorted(zip(sizes.tolist(), range(len(sizes)), strict=True))
    return [heapq.heapreplace(heap, (heap[0][0] + 1, heap[0][1]))[1] for _ in range(count)]


def partition_vertices(
    problem: Problem,
    *,
    command: str,
    command_input: str,
    command_output: str,
    command_isolated: bool,
    in_folder: bool = False,
) -> Outcome:
    """With `in_folder`, the program runs in {folder} and not in ours."""
    graph = problem.graph
    is_shown = (graph.degrees > 0) | command_isolated
    shown = graph if is_shown.all() else _without_isolated(graph)
    parts = np.empty(graph.num_vertices, np.int64)
    if shown.num_vertices:
        answer = _ask(replace(problem, graph=shown), command, command_input, command_output, in_folder)
        parts[is_shown] = vertex_parts(answer, shown.num_vertices)
    sizes = np.bincount(parts[is_shown], minlength=problem.num_parts)
    parts[~is_shown] = _fill_smallest(sizes, graph.num_vertices - shown.num_vertices)
    return Outcome(parts)


def partition_edges(
    problem: Problem,
    *,
    command: str,
    command_input: str,
    command_output: str,
    command_batch: int,
    in_folder: bool = False,
) -> Outcome:
    answer = _ask(problem, command, command_input, command_output, in_folder)
    return Outcome(entries_from_edges(problem.graph.csr, edge_parts(answer, problem.graph, command_batch)))
