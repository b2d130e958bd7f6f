from copy import deepcopy

import numpy as np
import pytest
import torch
from helpers.oracle import Reference, dgl
from helpers.toys import plain_problem
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.blocks import Block
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import NarrowSide
from sigma_gnn.training.engine.ones import Adjacency
from sigma_gnn.training.models.activation import vertex_dropout
from sigma_gnn.training.models.network import Network
from sigma_gnn.training.worker.optimizer import Adam
from sigma_gnn.training.worker.process_group import backend_for, choose_device

CPU = torch.device("cpu")


@settings(max_examples=40)
@given(
    edges=st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=30),
    aggregator=st.sampled_from(["gcn", "mean"]),
    layers=st.integers(1, 3),
    hidden=st.sampled_from([2, 9]),
    whole=st.booleans(),
)
def test_output_and_gradients_equal_sageconv(edges, aggregator, layers, hidden, whole):
    """On any directed multigraph, with the linear map on either side of the sum."""
    torch.manual_seed(0)
    sources, targets = torch.tensor(edges).T
    model = Network(TrainingConfig(aggregator=aggregator, layers=layers, hidden=hidden), plain_problem(5, 3))
    reference = Reference(model.state_dict())
    chunks = [tuple(chunk.T) for chunk in np.array_split(np.array(edges), 3)]
    adjacency = Adjacency(chunks, len(edges), 8, CPU)
    aggregate = (
        (lambda rows: (adjacency.sum(rows), adjacency.degrees)) if whole else Block(sources, targets, 8)
    )
    features = torch.randn(8, 5)

    ours = model([NarrowSide(aggregate, 8, aggregator == "gcn")] * layers, features)
    theirs = reference(dgl.graph((sources, targets), num_nodes=8), features)
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)
    ours.square().mean().backward()
    theirs.square().mean().backward()
    gradients = [{name: weight.grad for name, weight in net.named_parameters()} for net in (model, reference)]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


def test_adam_takes_the_steps_of_torchs_class():
    torch.manual_seed(0)
    ours, inputs = torch.nn.Linear(4, 3), torch.randn(9, 4)
    theirs = deepcopy(ours)
    optimizers = Adam(ours, 0.03, 0.1), torch.optim.Adam(theirs.parameters(), lr=0.03, weight_decay=0.1)
    for _ in range(20):
        theirs.zero_grad()
        for model, optimizer in zip((ours, theirs), optimizers, strict=True):
            model(inputs).square().sum().backward()
            optimizer.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize("probability", [0.1, 0.5, 0.9])
def test_vertex_dropout_is_fair_independent_and_follows_the_vertex(probability):
    keys = torch.arange(20_000) + 2**53
    ones = torch.ones(len(keys), 16)
    dropped = vertex_dropout(ones, keys, probability, seed=1)
    assert (dropped == 0).float().mean() == pytest.approx(probability, abs=0.005)
    assert dropped.mean() == pytest.approx(1, abs=0.03)
    others = [vertex_dropout(ones, keys, probability, seed=2), dropped.roll(1, 0)]
    correlations = np.corrcoef(torch.cat([dropped, *others], dim=1).T) - np.eye(48)
    assert abs(correlations).max() < 0.04
    assert torch.equal(vertex_dropout(ones[:2], keys[[70, 3]], probability, seed=1), dropped[[70, 3]])


def test_each_trainer_takes_its_own_gpu_and_never_falls_back_on_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert [str(choose_device("cuda", rank)) for rank in (0, 1)] == ["cuda:0", "cuda:1"]
    assert (backend_for(choose_device("cuda", 1)), backend_for(choose_device("cpu", 1))) == ("nccl", "gloo")
    with pytest.raises(SigmaError, match="needs GPU 2"):
        choose_device("cuda", 2)


def test_a_gpu_is_waited_for_only_where_an_epoch_ends_and_all_its_work_counts(monkeypatch):
    """With a stand-in for the GPU, whose queued work takes time only when it is waited for."""
    gpu = {"clock": 0.0, "queued": 0.0}
    monkeypatch.setattr("sigma_gnn.training.engine.meters.perf_counter", lambda: gpu["clock"])
    monkeypatch.setattr(torch.cuda, "synchronize", lambda _: gpu.update(clock=sum(gpu.values()), queued=0.0))
    monkeypatch.setattr(torch.cuda, "max_memory_allocated", lambda device: 100 + device.index)
    monkeypatch.setattr(torch.cuda, "max_memory_reserved", lambda device: 200 + device.index)
    meter = Meter(torch.device("cuda", 1))
    meter.restart("compute")
    gpu["queued"] = 3
    with meter.doing("communication"):
        gpu["queued"] += 2
    assert gpu["clock"] == 0
    assert meter.figures() == {"seconds": 5, "compute_seconds": 5, "communication_seconds": 0}
    assert meter.gpu_peaks() == {"peak_gpu_bytes": 101, "peak_gpu_reserved_bytes": 201}
