"""The tables by type that `partition` and `inspect` print."""

from collections.abc import Mapping
from typing import Any

_MOST_ROWS = 12


def type_tables(figures: Mapping[str, Any]) -> list[str]:
    """The lines of both tables, each after a blank one; none for a plain graph."""
    lines = []
    for key, title in (("vertex_types", "vertex type"), ("edge_types", "relation")):
        if types := figures.get(key):
            largest = set(sorted(types, key=lambda name: -types[name]["count"])[:_MOST_ROWS])
            lines += ["", *_table(title, {name: row for name, row in types.items() if name in largest})]
            if len(types) > len(largest):
                lines.append(f"  and {len(types) - len(largest):,} smaller ones, which --json lists")
    return lines


def _table(title: str, types: Mapping[str, Mapping[str, Any]]) -> list[str]:
    rows = [_cells(figures) for figures in types.values()]
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    columns = [[heading, *(row.get(heading, "") for row in rows)] for heading in headings]
    names = [f"  {name:<{max(map(len, [title, *types]))}}" for name in (title, *types)]
    padded = [[cell.rjust(2 + max(map(len, column))) for cell in column] for column in columns]
    return ["".join(cells).rstrip() for cells in zip(names, *padded, strict=True)]


def _cells(figures: Mapping[str, Any]) -> dict[str, str]:
    cells = {
        "count": f"{figures['count']:,}",
        "fewest in a part": f"{min(figures['by_part']):,}",
        "balance": f"{figures['balance']:.4f}",
    }
    if "cut" in figures:
        cells["cut"] = f"{figures['cut']:.4f}"
    if "training_by_part" in figures:
        cells["training"] = f"{sum(figures['training_by_part']):,}"
        cells["training balance"] = f"{figures['training_balance']:.4f}"
    return cells
