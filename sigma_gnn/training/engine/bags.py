"""Lists of rows that are to be summed, in CSR form. Needs no torch."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.support.jit import as_index, kernel


class Bags(NamedTuple):
    """Bag i lists the rows `members[offsets[i] : offsets[i + 1]]`. Both arrays are int32."""

    offsets: np.ndarray
    members: np.ndarray

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def followed_by(self, other: "Bags") -> "Bags":
        offsets = np.concatenate([self.offsets, other.offsets[1:] + self.offsets[-1]])
        return Bags(offsets, np.concatenate([self.members, other.members]))

    def bag_of_each(self) -> np.ndarray:
        bags = np.empty_like(self.members)
        _number_members(self.offsets, bags)
        return bags

    def transposed(self, num_rows: int) -> "Bags":
        """For each row, the bags that it is in."""
        return grouped(self.members, self.bag_of_each(), num_rows)


def grouped(bags: np.ndarray, members: np.ndarray, size: int) -> Bags:
    """From the bag of each member. Members keep their order."""
    result = Bags(np.zeros(size + 2, np.int32), np.empty_like(members))
    _group(bags, members, result.offsets, result.members)
    return result._replace(offsets=result.offsets[:-1])


@kernel
def _number_members(offsets: np.ndarray, bags: np.ndarray) -> None:
    for bag in range(len(offsets) - 1):
        for member in range(as_index(offsets[bag]), as_index(offsets[bag + 1])):
            bags[member] = bag


@kernel
def _group(bags: np.ndarray, members: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """The counts stand two places on, so that each cursor ends as the next bag's offset."""
    for index in range(len(bags)):
        offsets[as_index(bags[index] + 2)] += 1
    total = 0
    for bag in range(len(offsets)):
        total += offsets[bag]
        offsets[bag] = total
    for index in range(len(bags)):
        cursor = as_index(bags[index] + 1)
        out[as_index(offsets[cursor])] = members[index]
        offsets[cursor] += 1


class Renumbering:
    """Numbers the rows of a batch from 0, each once. One thread at a time may use it."""

    def __init__(self, num_rows: int) -> None:
        self._places = np.full(num_rows, -1, np.int32)

    def apply(self, first: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Replace the members by their numbers. Returns the rows, which start with `first`."""
        rows = np.empty(len(first) + min(len(self._places), len(members)) + 1, np.int32)
        rows[: len(first)] = first
        return rows[: _renumber(members, self._places, rows, len(first))]


@kernel
def _renumber(members: np.ndarray, places: np.ndarray, rows: np.ndarray, count: int) -> int:
    for index in range(count):
        places[as_index(rows[index])] = index
    for index in range(len(members)):
        row = as_index(members[index])
        is_new = places[row] < 0  # No branch: it could not be foreseen.
        members[index] = places[row] = count if is_new else places[row]
        rows[count] = row
        count += is_new
    for index in range(count):
        places[as_index(rows[index])] = -1
    return count
