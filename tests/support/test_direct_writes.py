"""Files that are written past the page cache hold the same bytes, whatever the order and the disk."""

import errno
import fcntl
import os
import threading
import time
from contextlib import closing

import numpy as np
import pytest

import sigma_gnn
from sigma_gnn.support.storage import direct_writes, placed_writes
from sigma_gnn.support.storage.descriptors import write_all
from sigma_gnn.support.storage.direct_writes import DirectWriter, block_bytes_for, takes_direct_writes
from sigma_gnn.support.storage.placed_writes import create_sized, write_at, writing_behind
from sigma_gnn.support.threads import parallel_map, using_threads

BLOCK = 64 << 10


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """Counts the bytes of direct writes, and calls `disk.before_direct` ahead of each."""
    if not takes_direct_writes(tmp_path):
        pytest.skip("the temporary folder is on neither ext4 nor XFS")

    def watched(descriptor, position, data):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DIRECT:
            watched.before_direct()
            watched.direct.append(len(data))
        write_all(descriptor, position, data)

    watched.direct, watched.before_direct = [], lambda: None
    monkeypatch.setattr(direct_writes, "write_all", watched)
    monkeypatch.setattr(direct_writes, "_QUEUED_BYTES", 0)
    monkeypatch.setattr(direct_writes, "_SECONDS_OF_GRACE", 1e9)
    monkeypatch.setattr(placed_writes, "_DIRECT_FROM_BYTES", 0)
    return watched


def new_file(folder, size, seed=0):
    create_sized(folder / "file", size)
    return folder / "file", np.random.default_rng(seed).bytes(size)


@pytest.mark.parametrize("seed", range(12))
def test_pieces_may_come_in_any_order_and_twice(disk, tmp_path, seed):
    rng = np.random.default_rng(seed)
    path, content = new_file(tmp_path, int(rng.integers(8 * BLOCK, 40 * BLOCK)), seed)
    cuts = np.unique([0, len(content), *rng.integers(len(content), size=rng.integers(1, 60))]).tolist()
    pieces = [cuts[index : index + 2] for index in range(len(cuts) - 1)]
    (start, stop), *rest = (pieces[index] for index in rng.permutation(len(pieces)))
    write_at(path, start, content[start:stop])  # as a header is, before the rest
    with using_threads(1 + seed % 4), closing(DirectWriter(BLOCK, 1 + seed % 5)) as writer:
        parallel_map(
            lambda span: writer.write(path, span[0], memoryview(content)[slice(*span)]), rest + rest[::3]
        )
    assert path.read_bytes() == content


def fill_in_order(path, content):
    with writing_behind({path: len(content)}, 1000):
        for start in range(0, len(content), 50_001):
            write_at(path, start, content[start : start + 50_001])


def test_all_whole_blocks_go_directly(disk, tmp_path):
    path, content = new_file(tmp_path, 30 * BLOCK + 17)
    fill_in_order(path, content)
    assert (sum(disk.direct), path.read_bytes()) == (30 * BLOCK, content)


def test_a_slow_disk_is_left_to_the_cache(disk, tmp_path, monkeypatch):
    monkeypatch.setattr(direct_writes, "_SECONDS_OF_GRACE", 0.01)
    monkeypatch.setattr(direct_writes, "_FILLING_BYTES", 2 * BLOCK)
    monkeypatch.setattr(direct_writes, "block_bytes_for", lambda streams: BLOCK)
    disk.before_direct = lambda: time.sleep(0.2)
    path, content = new_file(tmp_path, 200 * BLOCK)
    with using_threads(1):
        fill_in_order(path, content)
    assert path.read_bytes() == content
    assert 0 < len(disk.direct) < 50


def failing(number):
    def fail():
        raise OSError(number, os.strerror(number))

    return fail


def test_a_disk_that_refuses_direct_writes_gets_plain_ones(disk, tmp_path):
    disk.before_direct = failing(errno.EINVAL)
    path, content = new_file(tmp_path, 30 * BLOCK)
    fill_in_order(path, content)
    assert path.read_bytes() == content


@pytest.fixture
def wide_graph():
    graph = sigma_gnn.load_dataset("products-shaped:0.004")
    assert graph.vertex_data["feat"].row_bytes * graph.num_vertices > 3 << 20
    return graph


def test_a_failed_write_leaves_no_output_and_no_thread(disk, tmp_path, wide_graph):
    disk.before_direct = failing(errno.EIO)
    partition = sigma_gnn.partition_vertices(wide_graph, 2, "random")
    partition.write(tmp_path / "warm", "assignment")
    threads = {thread for thread in threading.enumerate() if thread.daemon}
    with pytest.raises(OSError, match="Input/output error"):
        partition.write(tmp_path / "shards")
    assert [path.name for path in tmp_path.iterdir()] == ["warm"]
    assert {thread for thread in threading.enumerate() if thread.daemon} <= threads


@pytest.mark.parametrize("split", [sigma_gnn.partition_vertices, sigma_gnn.partition_edges])
def test_shards_are_the_same_either_way(disk, tmp_path, wide_graph, split, monkeypatch):
    def files(folder):
        partition.write(folder)
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.[dt][gx][lt]")}

    partition = split(wide_graph, 2, "random")
    direct, written = files(tmp_path / "direct"), sum(disk.direct)
    monkeypatch.setattr(direct_writes, "_FILE_SYSTEMS", ())
    assert direct == files(tmp_path / "cached")
    assert sum(disk.direct) == written > 0


def test_blocks_shrink_as_the_parts_grow_until_they_are_no_use():
    assert [block_bytes_for(streams) >> 10 for streams in (1, 64, 65, 1024, 1025)] == [1024, 1024, 512, 64, 0]
