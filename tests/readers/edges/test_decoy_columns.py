"""Tables with the true ends among decoys give the true graph, or a message that names the flag."""

import os
import random
import warnings
from collections import Counter

import pytest
from helpers.reading import lines_of

from sigma_gnn import InputError, load_graph
from sigma_gnn.readers.ids.numbering import ids_of

TABLES = int(os.environ.get("SIGMA_GNN_FUZZ_EXAMPLES", 200))
END_NAMES = [
    *(("source", "target"), ("src_id", "dst_id"), ("from_address", "to_address"), ("node1", "node2")),
    *(("u", "v"), ("head", "tail"), ("payer", "payee"), ("employee", "manager"), ("p", "q")),
]
SPELLINGS = [
    lambda vertex: vertex,
    lambda vertex: vertex + 1,
    lambda vertex: 7919 * vertex**2 + 13,
    lambda vertex: f"user{vertex}",
    lambda vertex: f"0x{vertex * 0x9E3779B97F4A7C15 % 2**64:016x}",
]
# Each has names that tell, names that do not and names that mislead; and makes a cell for a row of so many.
DECOYS = [
    ("id row edge_id no", lambda rng, row, rows: row),
    ("tx key hash", lambda rng, row, rows: f"0x{rng.getrandbits(64):016x}"),
    ("date day start from", lambda rng, row, rows: f"2021-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"),
    ("timestamp seen start end", lambda rng, row, rows: 1_600_000_000 + rng.randrange(10**7)),
    ("year since to", lambda rng, row, rows: rng.randint(1990, 2020)),
    ("amount fee x", lambda rng, row, rows: f"{rng.random() * 100:.2f}"),
    ("weight cents y", lambda rng, row, rows: rng.randint(1, 1000)),
    ("count hops z", lambda rng, row, rows: rng.randint(0, rows)),
    ("rating stars target", lambda rng, row, rows: rng.randint(1, 5)),
    ("label fraud target", lambda rng, row, rows: rng.randint(0, 1)),
    ("type channel source", lambda rng, row, rows: rng.choice(["web", "shop", "phone"])),
    ("version batch", lambda rng, row, rows: 1),
]


def draw_edges(rng):
    count = rng.choice([8, 20, 60, 300])
    shape = rng.choice(["ring", "tree", "uniform", "uniform", "hubs"])
    if shape == "ring":
        return [(v, (v + 1) % count) for v in range(count)]
    if shape == "tree":
        return [(v, rng.randrange(v)) for v in range(1, count)]
    power = 3 if shape == "hubs" else 1
    edges = [
        (rng.randrange(count), int(count * rng.random() ** power)) for _ in range(rng.randint(2, 6) * count)
    ]
    edges = [(u, v) for u, v in edges if u != v]
    return sorted(edges) if rng.random() < 0.5 else edges


def draw_table(seed):
    rng = random.Random(seed)
    spell = rng.choice(SPELLINGS)
    edges = [(spell(u), spell(v)) for u, v in draw_edges(rng)]
    columns = dict(zip(rng.choice(END_NAMES), zip(*edges, strict=True), strict=True))
    for names, cell in rng.choices(DECOYS, k=rng.randint(1, 4)):
        columns.setdefault(
            rng.choice(names.split()), [cell(rng, row, len(edges)) for row in range(len(edges))]
        )
    names = rng.sample(list(columns), len(columns))
    rows = list(zip(*map(columns.get, names), strict=True))
    header = rng.random() < 0.5
    flags = {
        "source_column": names.index(next(iter(columns))) + 1,
        "target_column": names.index(list(columns)[1]) + 1,
        "header": header,
        "bipartite": False,
    }
    return lines_of([names] * header + rows, rng.choice(",\t ")), {frozenset(edge) for edge in edges}, flags


def edges_in(graph):
    return set(map(frozenset, zip(*(ids_of(graph)[ends].tolist() for ends in graph.edges()), strict=True)))


def outcome(write, seed):
    text, truth, flags = draw_table(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = load_graph(write(text))
        message, right = " ".join(graph.reading.warnings), edges_in(graph) == truth
    except InputError as error:
        message, right = str(error), False
    if right:
        return "right, with a warning" if message else "right"
    assert "--source-column" in message or "--header" in message, f"seed {seed}: {message}\n{text[:200]}"
    assert edges_in(load_graph(write(text), **flags)) == truth, f"seed {seed}"
    return "asked"


@pytest.mark.slow
def test_a_table_is_never_quietly_wrong(write):
    outcomes = Counter(outcome(write, seed) for seed in range(TABLES))
    # Always asking would pass too.
    assert outcomes["right"] > 0.6 * TABLES, outcomes
