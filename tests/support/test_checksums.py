"""A file's checksum is zlib's, however its pieces were written."""

import zlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn.support.storage import checksums
from sigma_gnn.support.storage.placed_writes import create_sized, write_at


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 5000), st.sampled_from(["once", "twice", "gap", "later"]))
def test_pieces_in_any_order_give_the_checksum_of_the_file(tmp_path_factory, seed, size, manner):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("sums") / "file"
    content, bounds = random.bytes(size), np.unique([0, size, *random.integers(0, size, 9)])
    pieces = random.permutation(np.column_stack([bounds[:-1], bounds[1:]])).tolist()
    with checksums.summing_writes({path: size}):
        create_sized(path, size)
        for start, stop in {"twice": [*pieces, pieces[0]], "gap": pieces[1:]}.get(manner, pieces):
            write_at(path, start, content[start:stop])
    assert (path in checksums._tallies) == (manner in ("once", "later"))
    if manner == "later":
        path.write_bytes(content + b"more")
    assert checksums.checksums_of([path]) == [zlib.crc32(path.read_bytes())]


def test_a_large_file_is_read_in_spans(tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "_TASK_BYTES", 1000)
    monkeypatch.setattr(checksums, "_READ_BYTES", 300)
    content = np.random.default_rng(0).bytes(4321)
    (tmp_path / "file").write_bytes(content)
    (tmp_path / "empty").touch()
    assert checksums.checksums_of([tmp_path / "file", tmp_path / "empty"]) == [zlib.crc32(content), 0]
