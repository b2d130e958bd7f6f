"""What the comments atop an edge list state about it, as KONECT's and SNAP's do."""

import re
from dataclasses import replace

from sigma_gnn.errors import InputError
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table

_KONECT_KIND = re.compile(r"%\s*(bip|sym|asym)\b")
_KONECT_SIZES = re.compile(r"%\s*\d+\s+(\d{1,18})\s+(\d{1,18})\s*")
_SNAP_COUNT = re.compile(r"#\s*Nodes:\s*\d+\s+Edges:\s*(\d{1,18})\b")


def with_stated_options(table: Table, options: ReadOptions) -> ReadOptions:
    """KONECT's ends are the first two columns, and `bip` means that each has IDs of its own."""
    if not (kind := _KONECT_KIND.match("".join(table.remarks[:1]))):
        return options
    if options.source_column is None and options.target_column is None:
        options = replace(options, source_column=1, target_column=2)
    return replace(options, bipartite=kind[1] == "bip") if options.bipartite is None else options


def stated_sides(table: Table) -> tuple[int, ...]:
    """The numbers of sources and of targets in a bipartite graph of KONECT's."""
    sizes = _KONECT_KIND.match("".join(table.remarks[:1])) and _KONECT_SIZES.fullmatch(
        "".join(table.remarks[1:2])
    )
    return tuple(map(int, sizes.groups())) if sizes else ()


def check_stated_count(table: Table, edges: int) -> None:
    for match in filter(None, map(_SNAP_COUNT.match, table.remarks)):
        claimed = int(match[1])
        # Some undirected files count each edge in both directions.
        if edges < claimed != 2 * edges:
            raise InputError(
                f"{table.path}, {table.place(edges)}: the file ends after {edges:,} edges, and its header "
                f"claims {claimed:,}. Copy it again; or, if it is meant to be a part, pass "
                f"--skip-lines {len(table.remarks)}."
            )
