"""Programs keep working: today's code still offers all that each release's record lists."""

import importlib.util
import inspect
import subprocess
import sys
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import pytest
from helpers.interface import flags_of, parameters_of

RECORDS = sorted(Path(__file__).parent.glob("*/interface.txt"))
each_release = pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.parent.name)


def entries(record, kind):
    found = [
        line.partition(" ")[2] for line in record.read_text().splitlines() if line.startswith(f"{kind} ")
    ]
    assert found
    return found


def resolve(path):
    module, _, names = path.partition(":")
    return reduce(getattr, names.split("."), import_module(module))


def refuses(function, released):
    """Why some call that the released parameters allowed would now fail, or None."""
    names = [word.rstrip("=") for word in released]
    by_place = names[: next((place for place, name in enumerate(names) if name[0] == "*"), len(names))]
    now = [word.rstrip("=") for word in parameters_of(function)]
    if now[: len(by_place)] != by_place:
        return f"its parameters now start with {now[: len(by_place)]}"
    signature = inspect.signature(getattr(function, "py_func", function))
    plain = [word for word in released if word[0] != "*"]
    for words in (plain, [word for word in plain if not word.endswith("=")]):
        try:
            signature.bind(**{word.rstrip("="): None for word in words})
        except TypeError as error:
            return str(error)
    return None


def fault_of(entry):
    path, bracket, released = entry.removesuffix(")").partition("(")
    try:
        value = resolve(path)
    except (ImportError, AttributeError) as error:
        return str(error)
    words = released.split(", ") if released else []
    if bracket and not callable(value):
        return "it cannot be called"
    # Some Pythons do not tell a built-in's parameters.
    return refuses(value, words) if bracket and parameters_of(value) not in (words, None) else None


def test_a_release_is_recorded():
    assert RECORDS


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda graph, parts=2, depth=1, *, seed=0, more=None: None, True),
        (lambda graph, parts=2, seed=0: None, True),
        (lambda graph, parts, *, seed=0: None, False),
        (lambda graph, count=2, *, seed=0: None, False),
        (lambda graph, depth=1, parts=2, *, seed=0: None, False),
        (lambda graph, parts=2: None, False),
        (lambda graph, parts=2, *, seed=0, more: None, False),
    ],
)
def test_a_signature_may_only_grow(function, fits):
    assert (refuses(function, ["graph", "parts=", "*", "seed="]) is None) == fits


@each_release
def test_flags_and_their_choices(record):
    flags = cache(flags_of)
    for command, flag, *choices in map(str.split, entries(record, "flag")):
        assert flag in flags(command), f"{command} lost {flag}"
        now = flags(command)[flag]
        assert not now or (choices and set(choices) <= set(now)), f"{command} {flag} lost a choice"


@each_release
def test_config_keys(record, dgl):
    for path, key in map(str.split, entries(record, "key")):
        assert key in {field.alias or name for name, field in resolve(path).model_fields.items()}, path


@each_release
def test_modules_names_and_signatures(record, dgl):
    for module in entries(record, "module"):
        import_module(module)
    faults = {entry: fault for entry in entries(record, "name") if (fault := fault_of(entry))}
    assert faults == {}


@each_release
def test_programs_are_found(record):
    for name in entries(record, "program"):
        spec = importlib.util.find_spec(name)
        if spec.submodule_search_locations is not None:
            spec = importlib.util.find_spec(f"{name}.__main__")
        assert spec is not None, name


@pytest.mark.parametrize(
    "name", ["partition", "train", "sweep", "doctor", "generate", "inspect_shards", "verify"]
)
def test_released_programs_run(name):
    done = subprocess.run(
        [sys.executable, "-m", f"sigma_gnn.{name}", "--help"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("usage: ")


def test_an_old_path_is_the_same_module():
    assert import_module("sigma_gnn.algorithms.table") is import_module("sigma_gnn.algorithms.registry")
