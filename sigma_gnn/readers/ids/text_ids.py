"""Giving codes to strings as they stream by. Python sees each distinct string once."""

import threading
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sigma_gnn.readers.ids.key_codes import KeyCodes
from sigma_gnn.readers.ids.numbering import Numbering
from sigma_gnn.readers.tables.text.spelling import BadValue
from sigma_gnn.readers.tables.values import BadCell, as_binary, buffers, decoded
from sigma_gnn.support.jit import kernel

_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


class _Strings(NamedTuple):
    data: np.ndarray  # uint8: the strings end to end
    offsets: np.ndarray  # where each starts in `data`, and where the last ends


@kernel
def _hash(cells: _Strings, keys: np.ndarray) -> None:
    for cell in range(len(keys)):
        key = _FNV_START
        for position in range(cells.offsets[cell], cells.offsets[cell + 1]):
            key = (key ^ cells.data[np.uint64(position)]) * _FNV_PRIME
        keys[cell] = key


@kernel
def _confirm(cells: _Strings, codes: np.ndarray, known: _Strings, count: int, starts: np.ndarray) -> bool:
    """Store the cells whose codes are new, and reset to -1 each code that is another string's.

    Returns whether none was. `starts` is room for a number for each cell.
    """
    for cell in range(len(codes)):
        if codes[cell] == count:
            start, length = cells.offsets[cell], cells.offsets[cell + 1] - cells.offsets[cell]
            for step in range(length):
                known.data[known.offsets[count] + step] = cells.data[start + step]
            known.offsets[count + 1] = known.offsets[count] + length
            count += 1
    # Short loops of their own let the processor wait for many of these scattered reads at once.
    for cell in range(len(codes)):
        code, length = np.uint64(codes[cell]), cells.offsets[cell + 1] - cells.offsets[cell]
        starts[cell] = known.offsets[code]
        codes[cell] |= -(known.offsets[code + np.uint64(1)] - starts[cell] != length)
    for cell in range(len(codes)):
        start = cells.offsets[cell]
        if cells.offsets[cell + 1] > start:
            codes[cell] |= -(known.data[np.uint64(starts[cell])] != cells.data[np.uint64(start)])
    confirmed = True
    for cell in range(len(codes)):
        start, stored, differs = cells.offsets[cell], starts[cell], codes[cell] < 0
        for step in range(0 if differs else cells.offsets[cell + 1] - start):
            differs |= known.data[np.uint64(stored + step)] != cells.data[np.uint64(start + step)]
        if differs:
            codes[cell], confirmed = -1, False
    return confirmed


class TextIds:
    """Any thread may ask for codes. They then depend on timing, but the numbering does not."""

    def __init__(self, checked: Callable[[str], str] = str) -> None:
        """`checked` gives the form in which a string is kept, or raises `BadValue`."""
        self._checked = checked
        self._table, self._lock = KeyCodes(), threading.Lock()
        self._known = _Strings(np.empty(0, np.uint8), np.zeros(1, np.int64))
        self._names: list[str] = []
        self._faults: dict[int, BadValue] = {}

    def codes(self, array: pa.Array) -> np.ndarray:
        array = as_binary(array)
        cells, keys = _Strings(*buffers(array)), np.empty(len(array), np.int64)
        _hash(cells, keys)
        codes, starts = np.full(len(array), -1, np.int32), np.empty(len(array), np.int64)
        with self._lock:
            self._make_room(cells)
            while True:
                count = self._table.count
                self._table.fill(keys, codes)
                if _confirm(cells, codes, self._known, count, starts):
                    break
                keys += 1  # A string whose hash is another's tries the next key.
            self._decode_new()
            if self._faults and (faulty := np.flatnonzero(np.isin(codes, list(self._faults)))).size:
                raise BadCell(array, faulty[0], self._faults[int(codes[faulty[0]])])
        return codes

    def numbering(self) -> Numbering:
        """Strings that are spelt differently in the file, but kept alike, are one vertex."""
        names = np.array(self._names, object)
        order = np.array(sorted(range(len(names)), key=self._names.__getitem__), np.int64)
        names = names[order]
        is_new = np.ones(len(names), np.bool_)
        is_new[1:] = names[1:] != names[:-1]
        vertex_of_code = np.empty(len(names), np.int32)
        vertex_of_code[order] = np.cumsum(is_new) - 1
        return Numbering(vertex_of_code, names[is_new])

    def _make_room(self, cells: _Strings) -> None:
        (data, offsets), count = self._known, self._table.count
        self._known = _Strings(
            _grown(data, offsets[count] + len(cells.data) + 1), _grown(offsets, count + len(cells.offsets))
        )

    def _decode_new(self) -> None:
        offsets = self._known.offsets[len(self._names) : self._table.count + 1]
        text, cuts = self._known.data[offsets[0] : offsets[-1]].tobytes(), (offsets - offsets[0]).tolist()
        for start, stop in pairwise(cuts):
            try:
                self._names.append(self._checked(decoded(text[start:stop])))
            except BadValue as problem:
                self._faults[len(self._names)] = problem
                self._names.append("")


def _grown(array: np.ndarray, least: int) -> np.ndarray:
    return array if len(array) >= least else np.concatenate([array, np.empty(least, array.dtype)])
