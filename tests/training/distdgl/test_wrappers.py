"""The cache and the prefetching around a user's own tensor and loader."""

import json
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import oracle
from helpers.harness import ROOT, wait_until
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn import CachedTensor, InputError, PrefetchingLoader
from sigma_gnn.dgl_support.shared_client import Turns
from sigma_gnn.training.distdgl.ranking import expected_fetches

pytestmark = pytest.mark.slow


def test_the_example_learns_on_shards_that_dgl_wrote(start, dgl, toy, tmp_path):
    graph = oracle.as_dgl(toy)
    dgl.seed(0)
    dgl.distributed.partition_graph(graph, "toy", 2, str(tmp_path / "shards"), part_method="random")
    script = ["--script", ROOT / "examples" / "own_model.py", "--", "{graph_name}", "{part_config}"]
    output = start(tmp_path / "shards", *script, "--batch-size", 24).succeed().output
    losses = [float(loss) for loss in re.findall(r"trainer0\] epoch \d: loss (\S+)", output)]
    assert len(losses) == 5 and losses[-1] < 0.5 * losses[0]
    counts = re.findall(r"served (\d+) remote rows, and (\d+) were", output)
    assert len(counts) == 2 and all(int(hits) > 0.3 * int(misses) > 0 for hits, misses in counts)


def test_a_typed_graph_that_dgl_wrote_gives_the_same_rows(start, dgl, tmp_path):
    """A few users and items have most edges, so a good ranking saves far more than the cache's share."""
    random = torch.Generator().manual_seed(0)
    users, items = ((torch.rand(2000, generator=random) ** 4 * size).long() for size in (400, 100))
    others = torch.randint(400, (2000,), generator=random)
    graph = dgl.heterograph(
        {
            ("user", "buys", "item"): (users, items.flip(0)),
            ("item", "sold-to", "user"): (items, others),
            ("user", "follows", "user"): (users, others.flip(0)),
        },
        {"user": 400, "item": 100},
    )
    for kind, dtype in (("user", torch.float32), ("item", torch.float16)):
        numbers = torch.arange(graph.num_nodes(kind))
        graph.nodes[kind].data.update(number=numbers, feat=(numbers[:, None] + torch.arange(25)).to(dtype))
    dgl.seed(0)
    dgl.distributed.partition_graph(graph, "shop", 2, str(tmp_path / "shards"), part_method="random")
    script = ["--script", Path(__file__).with_name("typed_script.py"), "--", "{graph_name}", "{part_config}"]
    results = re.findall("RESULT (.*)", start(tmp_path / "shards", *script).succeed().output)
    assert len(results) == 2
    for way in (way for result in results for way in json.loads(result).values()):
        (hits, misses, _), (item_hits, _, item_rows) = way["user"], way["item"]
        assert hits / (hits + misses) > 0.35
        assert item_hits > item_rows == (1000 - 4 * 100) // 50


class Loader:
    """Like DGL's: its own iterator, which starts afresh at each `iter`."""

    def __init__(self, count, fails_at=None):
        self.count, self.fails_at, self.starts, self.made = count, fails_at, [], 0

    def __iter__(self):
        self.starts.append(threading.current_thread())
        self.made = 0
        return self

    def __next__(self):
        if self.made == self.fails_at:
            raise ValueError("a bad batch")
        if self.made == self.count:
            raise StopIteration
        self.made += 1
        return torch.tensor([self.made, 0]), torch.tensor([self.made]), "blocks"


def prefetching_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("prefetch")]


@given(count=st.integers(0, 6), depth=st.integers(0, 8))
def test_batches_come_in_order_with_their_rows(count, depth):
    loader, table = Loader(count), torch.arange(10) * 10
    wrapped = PrefetchingLoader(loader, table, -table, depth)
    for _ in range(2):
        seen = [(features.tolist(), labels.tolist()) for *_, features, labels in wrapped]
        assert seen == [([10 * number, 0], [-10 * number]) for number in range(1, count + 1)]
    assert loader.starts == [threading.current_thread()] * 2
    assert not prefetching_threads()


def test_it_runs_ahead_by_its_depth_and_stops_when_the_loop_is_left():
    loader = Loader(100)
    for _ in PrefetchingLoader(loader, depth=3):
        wait_until(lambda: loader.made == 4, "three more batches")
        break
    assert loader.made == 4 and not prefetching_threads()


def test_an_error_comes_in_the_place_of_its_batch():
    seen = []
    with pytest.raises(ValueError, match="a bad batch"):
        seen.extend(batch[1].item() for batch in PrefetchingLoader(Loader(9, fails_at=3), depth=5))
    assert seen == [1, 2, 3] and not prefetching_threads()


def test_a_list_of_blocks_is_a_batch_too(dgl):
    block = dgl.to_block(dgl.graph(([4, 2], [1, 1])), torch.tensor([1]))
    ((_, features, labels),) = PrefetchingLoader([[block]], torch.arange(5), torch.arange(5))
    assert (features.tolist(), labels.tolist()) == ([1, 4, 2], [1])


def test_a_thread_keeps_dgls_connection_until_its_responses_have_come():
    sent, turns = [], Turns(is_answered=bool)
    send = turns.sending(lambda message, target: sent.append(target))
    receive = turns.receiving(lambda timeout: "a response")
    pull = turns.pulling(lambda *arguments: sent.append("pull"))

    def pull_in_a_thread(part):
        """On machine 0."""
        thread = threading.Thread(target=pull, args=("feat", None, torch.tensor([part]), 1, 2, 1, 0))
        thread.start()
        return thread

    for service, target in ((1, 1), (0, 2), (1, 3)):
        send(SimpleNamespace(service_id=service), target)
    pull_in_a_thread(part=0).join()
    remote = pull_in_a_thread(part=1)
    receive()
    remote.join(0.2)
    assert sent == [1, 2, 3, "pull"]
    receive()
    remote.join()
    assert sent == [1, 2, 3, "pull", "pull"]


STORED = SimpleNamespace(part_policy=SimpleNamespace(is_node=True))


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: CachedTensor(STORED, [], "4 gallons"), "such as 4GB"),
        (
            lambda: CachedTensor(SimpleNamespace(part_policy=SimpleNamespace(is_node=False)), []),
            "vertex data",
        ),
        (lambda: expected_fetches(torch.ones(4), "_N", 5), "each of the 5 rows"),
        (lambda: expected_fetches(torch.tensor([1, float("nan")]), "_N", 2), "finite score"),
        (lambda: expected_fetches((batch for batch in ()), "_N", 5), "several times"),
        (lambda: PrefetchingLoader([], depth=-1), "depth is -1"),
        (lambda: list(PrefetchingLoader([("text",)], torch.ones(3))), "no vertex IDs in the first place"),
        (lambda: list(PrefetchingLoader(Loader(1), {"user": torch.ones(3)})), "by type"),
    ],
)
def test_misuse_is_named(call, expected):
    with pytest.raises(InputError, match=expected):
        call()
