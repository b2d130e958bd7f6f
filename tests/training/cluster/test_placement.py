import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn.errors import InputError
from sigma_gnn.training.cluster.config import Host
from sigma_gnn.training.cluster.placement import (
    check_gpu_count,
    deal_parts,
    place,
    torchrun_environment,
    trainers_per_part,
)

TWO = [Host(name="a"), Host(name="b")]


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 3)), min_size=1, max_size=5), st.integers(1, 3)
)
def test_ranks_follow_parts_and_no_gpu_is_shared(entries, per_part):
    hosts = [Host(name=name, parts=parts) for name, parts in entries]
    num_parts = sum(host.parts for host in hosts)
    placement = place(hosts, deal_parts(hosts, num_parts), per_part)
    trainers = placement.trainers
    assert [(t.rank, t.part) for t in trainers] == [(r, r // per_part) for r in range(num_parts * per_part)]
    assert all(t.part in placement.parts[t.host] for t in trainers)
    assert len({(hosts[t.host].name, t.local_rank) for t in trainers}) == len(trainers)
    assert all(t.local_rank < placement.trainers_on_machine(t.host) for t in trainers)


def test_trainers_get_torchruns_variables():
    placement = place(TWO, deal_parts(TWO, 2), 2)
    env = torchrun_environment(placement, placement.trainers[2], "10.0.0.1", "29500", "id")
    expected = {"RANK": "2", "WORLD_SIZE": "4", "LOCAL_RANK": "0", "LOCAL_WORLD_SIZE": "2", "GROUP_RANK": "1"}
    assert env.items() >= {**expected, "MASTER_ADDR": "10.0.0.1", "MASTER_PORT": "29500"}.items()


def test_a_host_with_its_own_count_leaves_the_rest_to_the_others():
    assert deal_parts([Host(name="big", parts=3), *TWO], 7) == (range(3), range(3, 5), range(5, 7))


@pytest.mark.parametrize("num_parts", [1, 3])
def test_parts_must_match_hosts(num_parts):
    with pytest.raises(InputError, match="--num-parts 2"):
        deal_parts(TWO, num_parts)


def test_a_hosts_trainers_are_shared_among_its_parts():
    assert trainers_per_part(deal_parts(TWO, 4), 4) == 2
    with pytest.raises(InputError, match="multiple of 2"):
        trainers_per_part(deal_parts(TWO, 4), 3)


def test_more_trainers_than_gpus_is_an_error():
    check_gpu_count(place(TWO, deal_parts(TWO, 2), 2), 2)
    with pytest.raises(InputError, match="3 trainers on 2 GPU"):
        check_gpu_count(place(TWO, deal_parts(TWO, 2), 3), 2)
