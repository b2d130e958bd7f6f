"""Tables with decoys, gaps and odd labels give the truth, or one question whose answer does."""

import random
from itertools import product

import numpy as np
from helpers.reading import keywords_of, lines_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sigma_gnn import InputError, load_graph
from sigma_gnn.readers.ids.numbering import ids_of
from sigma_gnn.readers.questions import Question

END_NAMES = [
    *(("source", "target"), ("src_id", "dst_id"), ("from_address", "to_address"), ("node1", "node2")),
    *(("u", "v"), ("head", "tail"), ("payer", "payee"), ("employee", "manager"), ("p", "q")),
]
SPELLINGS = [int, lambda vertex: vertex + 1, lambda vertex: 7919 * vertex**2 + 13, "user{}".format]
# Each has names that tell, names that do not and names that mislead; and makes the cell of a row.
DECOYS = [
    ("row edge_id no", lambda rng, row: row),
    ("tx key hash", lambda rng, row: f"0x{rng.getrandbits(64):016x}"),
    ("date day start from", lambda rng, row: f"2021-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"),
    ("timestamp seen start end", lambda rng, row: 1_600_000_000 + rng.randrange(10**7)),
    ("year since to", lambda rng, row: rng.randint(1990, 2020)),
    ("amount fee", lambda rng, row: rng.choice(["", f"{rng.random() * 100:.2f}", "0.25", "7.5"])),
    ("count hops start end", lambda rng, row: rng.randint(0, 20)),
    ("rating stars", lambda rng, row: rng.randint(1, 5)),
    ("type channel", lambda rng, row: rng.choice(["web", "shop", "phone"])),
]
CLEAN_CLASSES = [("cat", "dog"), (0, 1), ("red", "green", "blue")]
ODD_CLASSES = [*CLEAN_CLASSES, (-1, 1), ("EU", "NA"), ("yes", "unknown"), ("cat", "dog", "")]
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32).map(random.Random)


def draw_edges(rng):
    count, spell = rng.choice([9, 20, 60]), rng.choice(SPELLINGS)
    edges = [(v, rng.randrange(v)) for v in range(1, count)]
    edges += [tuple(rng.sample(range(count), 2)) for _ in range(rng.choice([0, 3 * count]))]
    if rng.random() < 0.5:
        rng.shuffle(edges)
    return [(spell(u), spell(v)) for u, v in edges]


def table_of(rng, columns, header=True, shuffled=True):
    names = rng.sample(list(columns), len(columns)) if shuffled else list(columns)
    return lines_of([names] * header + list(zip(*map(columns.get, names), strict=True)), rng.choice(",\t;"))


def with_decoys(rng, columns, least=1):
    rows = range(len(next(iter(columns.values()))))
    for names, cell in rng.choices(DECOYS, k=rng.randint(least, 3)):
        columns.setdefault(rng.choice(names.split()), [cell(rng, row) for row in rows])
    return columns


def draw_vertices(rng, edges, classes, id_name):
    """The columns of a table, and each vertex's feature and class."""
    ids = sorted({end for edge in edges for end in edge})
    rng.shuffle(ids)
    sizes = [row + 0.5 for row in range(len(ids))]
    labels = [classes[row % len(classes)] for row in range(len(ids))]
    truth = {str(vertex): row for vertex, *row in zip(ids, sizes, labels, strict=True)}
    return {id_name: ids, "size": sizes, "label": labels}, truth


def is_true(graph, edges, vertices):
    if graph.is_typed:
        return False
    ids = ids_of(graph).astype(str)
    found = set(map(frozenset, zip(*(ids[ends].tolist() for ends in graph.edges()), strict=True)))
    if found != {frozenset(map(str, edge)) for edge in edges} or set(ids) != set(vertices):
        return False
    sizes, labels = zip(*(vertices[vertex] for vertex in ids), strict=True)
    codes = np.asarray(graph.vertex_data["label"]).tolist()
    same_classes = len(set(zip(labels, codes, strict=True))) == len(set(labels)) == len(set(codes))
    same_gaps = [label == "" for label in labels] == [code < 0 for code in codes]
    return (
        same_classes and same_gaps and np.asarray(graph.vertex_data["feat"]).tolist() == [[x] for x in sizes]
    )


def graphs_after_one_round(path, options):
    try:
        yield load_graph(path, **options)
    except Question as question:
        for flags in product(*(doubt.readings for doubt in question.doubts)):
            try:
                yield load_graph(path, **options | keywords_of(" ".join(flags)))
            except InputError:
                continue  # A wrong answer may well contradict the files.


@seeded
@given(seeds)
def test_a_run_gives_the_truth_or_a_question_whose_answer_does(write, rng):
    edges = draw_edges(rng)
    rows = list(edges)
    if rng.random() < 0.3:
        rows.insert(rng.randint(1, len(rows)), (edges[0][0], rng.choice(["NULL", "\\N", ""])))
    columns = with_decoys(rng, dict(zip(rng.choice(END_NAMES), zip(*rows, strict=True), strict=True)))
    path = write(text := table_of(rng, columns, header=rng.random() < 0.7))
    own, vertices = draw_vertices(rng, edges, rng.choice(ODD_CLASSES), rng.choice(["id", "node", "who"]))
    if rng.random() < 0.5:
        own["note"] = [rng.choice(["seen", "new", ""]) for _ in own["size"]]
    table = write(listing := table_of(rng, own), "vertices.csv")
    graphs = graphs_after_one_round(path, {"features": table, "labels": table})
    assert any(is_true(graph, edges, vertices) for graph in graphs), f"{text[:300]}\n{listing[:200]}"


@seeded
@given(seeds)
def test_clean_tables_are_never_asked_about(write, rng):
    edges = draw_edges(rng)
    assume(str(edges[0][1]) != str(len(edges) - 1))  # Such a first row may count the others.
    if rng.random() < 0.5:
        text = table_of(
            rng, with_decoys(rng, dict(zip(END_NAMES[0], zip(*edges, strict=True), strict=True)), 0)
        )
    else:
        columns = dict(zip(rng.choice(END_NAMES), zip(*edges, strict=True), strict=True))
        text = table_of(rng, columns, header=rng.random() < 0.5, shuffled=False)
    own, vertices = draw_vertices(rng, edges, rng.choice(CLEAN_CLASSES), "id")
    table = write(table_of(rng, own), "vertices.csv")
    assert is_true(load_graph(write(text), features=table, labels=table), edges, vertices), text[:300]
