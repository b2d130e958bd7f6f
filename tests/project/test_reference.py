"""Each public function says what its arguments mean, and shows an example that works."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

pytest.importorskip("torch")
reference = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "write_reference.py"))


@pytest.fixture
def public_names(dgl):
    return dict(reference["public_names"]())


def test_functions_explain_their_arguments_and_show_an_example(public_names):
    missing = []
    for path, function in public_names.items():
        if inspect.isroutine(function):
            text = inspect.getdoc(function)
            explained = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w*, ]+):", text, re.MULTILINE)))
            names = [parameter.name for parameter in reference["parameters"](function)]
            missing += [f"{path}: {name}" for name in names if name not in explained]
            missing += [] if ">>>" in text else [f"{path}: an example"]
    assert missing == []


@pytest.mark.slow
def test_examples_run(public_names, tmp_path, monkeypatch):
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for path, value in public_names.items():
        (tmp_path / path).mkdir()
        monkeypatch.chdir(tmp_path / path)
        runner.run(doctest.DocTestParser().get_doctest(inspect.getdoc(value), {}, path, None, 0))
    assert runner.tries > 0
    assert runner.failures == 0


def test_the_page_is_up_to_date(dgl):
    assert reference["PAGE"].read_text() == reference["page"](), "run scripts/write_reference.py"
