"""DGL's container files, written and read with NumPy alone."""

import contextlib
import itertools

import numpy as np
import pytest
from helpers.shard_helpers import sample_graph, to_dgl, typed_dgl_graph, write
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn import InputError
from sigma_gnn.dgl_support.container import BFLOAT16, DTYPES
from sigma_gnn.dgl_support.container_reader import read_graphs, read_tensors
from sigma_gnn.dgl_support.container_writer import change_formats, plan_graph, plan_tensors

FORMAT_SETS = [list(chosen) for n in (1, 2, 3) for chosen in itertools.combinations(["coo", "csr", "csc"], n)]


@pytest.mark.parametrize("shape", [(6,), (2, 3, 4), (0, 3)])
def test_tensor_files_equal_dgls_byte_for_byte(dgl, tmp_path, shape):
    import torch

    for dtype in set(DTYPES.values()) - {BFLOAT16}:
        values = np.arange(np.prod(shape)).astype(dtype).reshape(shape)
        file = plan_tensors(tmp_path / "ours", {"naïve": (dtype, shape)})
        file.plan.create()
        file.arrays["naïve"].write(0, values)
        dgl.data.save_tensors(str(tmp_path / "theirs"), {"naïve": torch.tensor(values)})
        assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()
        assert np.array_equal(read_tensors(tmp_path / "theirs")["naïve"].read(), values)


@pytest.mark.parametrize("formats", FORMAT_SETS)
def test_dgl_reads_each_set_of_formats(dgl, tmp_path, formats):
    path = write(sample_graph(), tmp_path, "distdgl").parent / "part1" / "graph.dgl"
    (before,), _ = dgl.load_graphs(str(path))
    change_formats(path, formats)
    (after,), _ = dgl.load_graphs(str(path))
    assert sorted(after.formats()["created"]) == sorted(formats)
    for form in formats:
        assert np.array_equal(after.formats(form).formats("coo").edges(order="eid"), before.edges())
    assert np.array_equal(after.edata["_ID"], before.edata["_ID"])


@pytest.mark.parametrize("formats", FORMAT_SETS)
def test_we_read_what_dgl_saves(dgl, tmp_path, formats):
    graphs = [typed_dgl_graph(dgl, rare=True), to_dgl(dgl, sample_graph()).int()]
    dgl.save_graphs(str(tmp_path / "g.bin"), graphs, formats=formats)
    for graph, stored in zip(graphs, read_graphs(tmp_path / "g.bin"), strict=True):
        assert stored.num_vertices == {kind: graph.num_nodes(kind) for kind in graph.ntypes}
        assert [relation.name for relation in stored.relations] == graph.canonical_etypes
        for relation in stored.relations:
            assert np.array_equal(relation.edges(), graph.edges(order="eid", etype=relation.name))
        for kind, data in stored.vertex_data.items():
            assert np.array_equal(data["feat"].read(), graph.nodes[kind].data["feat"])


def test_rows_land_in_place_past_two_to_the_32(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "sigma_gnn.support.storage.placed_writes._RESERVE_FROM_BYTES", 2**62
    )  # It stays sparse.
    count = 2**32 + 5
    file = plan_graph(tmp_path / "graph.dgl", 3, count, {}, {"_ID": (np.int64, (count,))})
    file.plan.create()
    file.edge_data["_ID"].write(np.int64(count - 2), [count - 2, count - 1])
    (relation,) = read_graphs(tmp_path / "graph.dgl")[0].relations
    assert relation.num_edges == count
    assert relation.data["_ID"].read(count - 3).tolist() == [0, count - 2, count - 1]
    (tmp_path / "graph.dgl").unlink()


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    part = write(sample_graph(12, 14), tmp_path_factory.mktemp("whole"), "distdgl").parent / "part0"
    change_formats(part / "graph.dgl", ["csc"])
    return {
        read_graphs: (part / "graph.dgl").read_bytes(),
        read_tensors: (part / "node_feat.dgl").read_bytes(),
    }


@pytest.mark.parametrize("read", [read_graphs, read_tensors])
def test_a_file_cut_anywhere_is_refused(tmp_path, whole_files, read):
    for length in range(0, len(whole_files[read]), 7):
        (tmp_path / "cut").write_bytes(whole_files[read][:length])
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path / "cut")


@settings(max_examples=400)
@given(st.sampled_from([read_graphs, read_tensors]), st.integers(0, 2000), st.binary(min_size=1, max_size=8))
def test_damage_raises_nothing_but_an_input_error(tmp_path_factory, whole_files, read, distance, noise):
    content, path = bytearray(whole_files[read]), tmp_path_factory.getbasetemp() / "damaged.dgl"
    end = len(content) - distance % (len(content) - 8)
    content[end - len(noise) : end] = noise
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        found = read(path)
        for relation in found[0].relations if read is read_graphs else ():
            assert len(relation.edges()[0]) == relation.num_edges
