"""What people call their columns."""

import re
from collections.abc import Callable, Sequence

_AFFIX = re.compile(r"node|vertex|numeric|user|account|name|index|id[sx]?")
SOURCES = {"source", "src", "from", "start", "origin", "orig", "sender", "citing", "follower"}
TARGETS = {"target", "dst", "dest", "destination", "to", "end", "tgt", "trg", "receiver", "recipient"}
TARGETS |= {"cited", "followee"}
# Vertices may well have these names too.
_POSSIBLE_PAIRS = ("1", "2"), ("u", "v"), ("i", "j"), ("row", "col"), ("head", "tail"), ("subject", "object")
_LIST = r"(?:is|masks?|idx|ids?|index|indices|nodes?|nids?|vertices|set|split)*"
_MASK = re.compile(r"(?:is)?(train|val|test)(?:ing|id|idation)?(?:mask)?")


def simplified(name: str) -> str:
    """A name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def core_of(name: str) -> str:
    """A simplified name without words such as node and ID."""
    return "" if name.isdigit() else _AFFIX.sub("", simplified(name))


def certain_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns with names such as source and target, or FromNodeId and ToNodeId."""
    cores = list(map(core_of, names))
    sources = [index for index, core in enumerate(cores) if core in SOURCES]
    targets = [index for index, core in enumerate(cores) if core in TARGETS]
    if not (sources and targets):
        return None
    # In start,end,source,target the first two are times.
    return (
        min(sources, key=lambda index: (cores[index] == "start", "name" in names[index].lower())),
        min(targets, key=lambda index: (cores[index] == "end", "name" in names[index].lower())),
    )


def possible_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns with names such as u and v, or node1 and node2."""
    cores = list(map(core_of, names))
    pairs = ((cores.index(u), cores.index(v)) for u, v in _POSSIBLE_PAIRS if u in cores and v in cores)
    return next(pairs, None)


def _called(pattern: str) -> Callable[[str], bool]:
    """A test of whether a name, once simplified, has this form."""
    return lambda name: bool(re.fullmatch(pattern, simplified(name)))


#: Pandas and R save their index under such a name, or none.
is_row_number = _called(r"|unnamed0|index|idx|indexlevel\d|rowid|rownumber|edgeid|eid")
is_vertex_id = _called(r"(new|numeric|orig|original|node|vertex|n|v)?(id|idx)|(node|vertex)(index|name)?")
is_possible_id = _called(r".*id|name|key|user|username|account|paper|author|item|entity|customer")
is_graph_id = _called(r"graph(id|idx|index)?")
is_edge_property = _called(
    r"(edge)?(weight|type|label|time|timestamp|date|year|relation|score|rating|value|count|distance|cost)"
    r"|amount|price|length|duration|quantity|qty"
)
is_label = _called(r"(node|vertex)?(label|labels|class|classes)(id)?|target")
is_possible_label = _called(r"y|category|community|type|block|part|partition")
is_split = _called(r"split|set|subset|role")


def mask_role(name: str) -> str | None:
    """`train`, `val` or `test`, for names such as train_mask and is_validation."""
    match = _MASK.fullmatch(simplified(name))
    return match[1] if match else None


def split_role(name: str) -> str | None:
    """The same for the name of an array or a file, such as idx_train, valid_masks or test_60."""
    match = re.fullmatch(
        rf"{_LIST}(train|val|dev|test|tr|va|te)(?:ing|id|idation)?{_LIST}\d*", simplified(name)
    )
    return match and {"tr": "train", "va": "val", "de": "val", "te": "test"}[match[1][:2]]


def names_vertex_table(names: Sequence[str]) -> bool:
    """Whether this row is surely the header of a table of vertices."""
    return any(map(is_vertex_id, names)) or (len(names) == 1 and (is_label(names[0]) or is_split(names[0])))
