"""Kernels can be called, stepped through and bounds-checked, and an edit never leaves stale code running."""

import json
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sigma_gnn.cli import main
from sigma_gnn.support.intrinsics import atomic_or, count_ones, load_word, prefetch, store_word
from sigma_gnn.support.jit import kernel, subkernel


@subkernel
def scaled(values, index, factor):
    return values[index] * factor


@kernel
def machine_operations(words, buffer):
    prefetch(words, 1)
    before = atomic_or(words, 1, np.uint64(0b110))
    store_word(buffer, 3, words[1])
    return before, count_ones(load_word(buffer, np.uint64(3)))


def python(folder, *arguments, **environment):
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        # Python's own cache goes by a file's size and whole seconds.
        env={**plain, "PYTHONDONTWRITEBYTECODE": "1", **environment},
        capture_output=True,
        text=True,
    )


def printed(folder, code, **environment):
    done = python(folder, "-c", textwrap.dedent(code), **environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def project(tmp_path):
    """A kernel that reads a constant and calls a subkernel, each from another file."""
    (tmp_path / "settings.py").write_text("STEP = 1\n")
    (tmp_path / "helper.py").write_text(
        "from sigma_gnn.support.jit import subkernel\n"
        "@subkernel\n"
        "def item(values, index):\n"
        "    return values[index]\n"
    )
    (tmp_path / "top.py").write_text(
        "from helper import item\n"
        "from settings import STEP\n"
        "from sigma_gnn.support.jit import kernel\n"
        "@kernel\n"
        "def stepped(values, index):\n"
        "    return item(values, index) + STEP\n"
    )
    return tmp_path


CALL = "import numpy, top; print(top.stepped(numpy.arange(9), 5), sum(top.stepped.stats.cache_hits.values()))"


def test_a_subkernel_is_callable_from_python():
    assert scaled(np.arange(4), 3, 2) == 6


@pytest.mark.parametrize("compiled", [True, False])
def test_intrinsics_mean_the_same_in_python(compiled):
    words, buffer = np.array([0, 0b011], np.uint64), np.zeros(12, np.uint8)
    function = machine_operations if compiled else machine_operations.__wrapped__
    assert function(words, buffer) == (0b011, 3)
    assert words.tolist() == [0, 0b111]
    assert buffer.tolist() == [0, 0, 0, 0b111, *[0] * 8]


def test_the_cache_follows_constants_and_callees(project):
    assert printed(project, CALL) == ["6", "0"]
    assert printed(project, CALL) == ["6", "1"]
    (project / "settings.py").write_text("STEP = 2\n")
    assert printed(project, CALL) == ["7", "0"]
    helper = project / "helper.py"
    helper.write_text(helper.read_text().replace("values[index]", "-values[index]"))
    assert printed(project, CALL) == ["-3", "0"]


def test_the_cache_survives_the_renaming_of_a_type(project):
    for name in ("Row", "Line"):
        (project / "kinds.py").write_text(
            f"import collections\nKind = {name} = collections.namedtuple({name!r}, 'a b')"
        )
        assert printed(project, "import kinds, top; print(top.stepped(kinds.Kind(3, 4), 1))") == ["5"]


def test_bounds_are_checked_even_where_unchecked_code_is_cached(project):
    call = "import numpy, top; top.stepped(numpy.arange(9)[:4], 5)"
    printed(project, call)
    assert "IndexError" in python(project, "-c", call, NUMBA_BOUNDSCHECK="1").stderr


@pytest.mark.skipif(np.__version__.startswith("1."), reason="numpy 1 makes floats of mixed integers")
@pytest.mark.parametrize("algorithm", ["sigma-plus", "sigma"])
@pytest.mark.parametrize("system", ["distdgl", "distgnn"])
def test_the_command_works_with_the_compiler_off(tmp_path, system, algorithm):
    chance = np.random.default_rng(0)
    sources = np.repeat(np.arange(80), 3)
    targets = sources // 20 * 20 + chance.integers(0, 22, len(sources))
    edges = tmp_path / "edges.txt"
    np.savetxt(edges, np.column_stack([sources, targets]), fmt="%d")
    flags = ["--graph", str(edges), "--system", system, "--algorithm", algorithm, "-k", "4", "--json"]
    done = python(tmp_path, "-m", "sigma_gnn", "partition", *flags, "--out", "slow", NUMBA_DISABLE_JIT="1")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["algorithm"] == algorithm

    assert main(["partition", *flags, "--out", str(tmp_path / "compiled")]) == 0
    files = [path.relative_to(tmp_path / "slow") for path in (tmp_path / "slow").rglob("*.dgl")]
    assert files
    for file in files:
        assert (tmp_path / "slow" / file).read_bytes() == (tmp_path / "compiled" / file).read_bytes(), file


def test_processes_that_start_together_compile_a_kernel_once(project):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: printed(project, CALL), range(3)))
    assert sorted(results) == [["6", "0"], ["6", "1"], ["6", "1"]]
