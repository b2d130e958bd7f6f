"""A table of many graphs, each of which numbers its own vertices."""

from collections.abc import Iterator

import numpy as np

from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.tables.columns import Table


def ids_recur(table: Table, ends: tuple[int, int], graphs: int) -> bool:
    """Whether some ID is in two graphs. If none is, the IDs can stay as they are."""
    home = np.empty(0, np.int64)
    for chunk in table.codes([*ends, graphs], TextIds()):
        home = np.pad(home, (0, max(0, int(chunk.max()) + 1 - len(home))), constant_values=-1)
        vertices, homes = chunk[:, :2], chunk[:, 2:]
        home[vertices] = np.where(home[vertices] < 0, homes, home[vertices])
        if (home[vertices] != homes).any():
            return True
    return False


def ends_by_graph(
    table: Table, ends: tuple[int, int], graphs: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Chunks of sources and targets, as the strings GRAPH:ID."""
    done = 0
    for chunk in table.texts([*ends, graphs]):
        if (gaps := np.argwhere(chunk == "")).size:
            row, slot = gaps[0].tolist()
            raise table.error(
                done + row, "the value is missing. Mend or remove the row.", (*ends, graphs)[slot]
            )
        done += len(chunk)
        prefix = chunk[:, 2] + ":"
        yield prefix + chunk[:, 0], prefix + chunk[:, 1]
