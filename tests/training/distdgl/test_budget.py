"""The bytes of a cache and of each way to fetch, which are known before a run."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn.errors import InputError
from sigma_gnn.support.config import validate
from sigma_gnn.training.cluster.config import ClusterConfig
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.budget import Traffic, cache_bytes, cache_rows
from sigma_gnn.training.launcher.display import plan_lines
from sigma_gnn.training.launcher.inputs import open_shards
from sigma_gnn.training.launcher.plan import make_plan


@pytest.mark.parametrize(
    ("size", "rows"),
    [
        (0, 0),
        (0.25, 250),
        ("0.5", 500),
        (9, 3000),
        ("26kB", 100),
        ("0.5 mib", 3000),
        ("25KiB", 96),
        ("1B", 0),
    ],
)
def test_a_cache_is_a_share_or_a_size_and_never_more_than_the_remote_rows(size, rows):
    size = TrainingConfig(feature_cache=size).feature_cache
    assert cache_rows(size, own_rows=1000, all_rows=4000, row_bytes=100) == rows


@pytest.mark.parametrize("size", [-1, True, None, "25%", "4G", "GB", "-1GB", float("nan"), 4e9, [1]])
def test_what_is_no_size_is_refused(size):
    with pytest.raises(InputError, match=r"feature_cache.*such as 4GB"):
        validate(TrainingConfig, {"feature_cache": size}, "test")


@given(st.integers(0, 10**7), st.integers(0, 10**4), st.integers(0, 10**4), st.integers(1, 4000))
def test_a_cache_stays_within_its_size(size, own, remote, row_bytes):
    assert cache_bytes(f"{size}B", own, own + remote, row_bytes) <= size


@pytest.mark.parametrize(
    ("row_bytes", "aggregator", "targets", "cheaper"),
    [
        (132, "gcn", 100, "projected"),
        (128, "gcn", 0, "rows"),
        (160, "mean", 20, "projected"),
        (160, "mean", 30, "rows"),
    ],
)
def test_auto_counts_the_gradients_way_back(row_bytes, aggregator, targets, cheaper):
    assert Traffic(row_bytes, 16, aggregator).cheaper(100, targets) == cheaper


def test_the_cache_is_shown_and_counted_in_what_a_host_must_have(toy_shards):
    shards = open_shards(toy_shards("distdgl", 2))
    plain, cached = (
        make_plan(shards, TrainingConfig(engine="dgl", feature_cache=size), ClusterConfig())
        for size in (0, 0.5)
    )
    needs = [plan.needs(0, thorough=False).shared_memory_bytes for plan in (plain, cached)]
    assert needs[1] - needs[0] == 2 * (60 * 80 + 240 * 4)
    assert "feature cache: up to 5.8 kB of shared memory a part" in plan_lines(cached, 0)
    assert not any("cache" in line for line in plan_lines(plain, 0))
