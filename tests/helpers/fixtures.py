"""The fixtures that the training and cluster tests share."""

import pytest

from helpers.harness import Run
from helpers.toys import community_graph, write_shards


@pytest.fixture
def start(tmp_path):
    """Starts runs, each in a folder of its own, and ends any that a failing test leaves."""
    runs = []

    def start_run(shards, *flags, **settings):
        runs.append(Run(tmp_path / f"run{len(runs)}", shards, *flags, **settings))
        return runs[-1]

    yield start_run
    for run in runs:
        run.end()


@pytest.fixture(scope="session")
def toy():
    return community_graph()


@pytest.fixture(scope="session")
def toy_shards(toy, tmp_path_factory):
    """The toy graph's shards for a system and a number of parts, under a path that needs quoting."""
    home = tmp_path_factory.mktemp("shards") / 'it\'s a "graph" $HOME'

    def shards(system, num_parts, trainers_per_machine=1):
        folder = home / f"{system}-{num_parts}-{trainers_per_machine}"
        if not folder.exists():
            write_shards(toy, folder, system, num_parts, trainers_per_machine=trainers_per_machine)
        return folder

    return shards
