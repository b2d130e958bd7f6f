"""Output appears whole or not at all, and what is not ours stays."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from helpers.shard_helpers import contents, edit_json, sample_graph, write

from sigma_gnn import InputError, SigmaError
from sigma_gnn.shards.layout import find_layout
from sigma_gnn.shards.write import check_output
from sigma_gnn.support import files
from sigma_gnn.support.files import output_folder, write_atomically
from sigma_gnn.support.manifest import MANIFEST_NAME

# Writes shards as a command does. It stops halfway through the features, until its input closes.
WRITER = """
import signal
import sys
from dataclasses import replace
from pathlib import Path
import numpy as np
from helpers.shard_helpers import sample_graph, write
from sigma_gnn.cli import run_command
from sigma_gnn.graph import ArrayRows

class Features(ArrayRows):
    def chunks(self):
        yield self.array[:60]
        print("halfway", flush=True)
        sys.stdin.read()
        yield self.array[60:]

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job inherits it ignored.
graph = replace(sample_graph(), vertex_data={"feat": Features(np.ones((120, 2000)))})
sys.exit(run_command(lambda: write(graph, Path(sys.argv[1]), "distdgl") and 0))
"""


def start_writer(out, *prefix):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*prefix, sys.executable, "-c", WRITER, str(out)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[1], text=True, **pipes)


def fill(target, names, **keywords):
    with output_folder(target, "tests", **keywords) as staged:
        for name, text in names.items():
            (staged / name).parent.mkdir(exist_ok=True)
            (staged / name).write_text(text)


def texts(folder):
    return {name: content.decode() for name, content in contents(folder).items() if name != MANIFEST_NAME}


@pytest.fixture
def earlier(tmp_path):
    write(sample_graph(seed=1), tmp_path / "out", "distdgl")
    return contents(tmp_path / "out")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_output_intact(tmp_path, earlier, number):
    with start_writer(tmp_path / "out") as writer:
        assert writer.stdout.readline() == "halfway\n"
        writer.send_signal(number)
        _, errors = writer.communicate()
    assert writer.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in errors
    assert contents(tmp_path / "out") == earlier
    if number == signal.SIGKILL:
        write(sample_graph(), tmp_path / "out", "distdgl")  # It clears away what the killed run left.
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_leftover_with_its_lock_inside_is_cleared_away(tmp_path):
    leftover = tmp_path / ".out.sigma-gnn-partial-abcd0123"
    (leftover / "new").mkdir(parents=True)
    (leftover / "lock").touch()
    write(sample_graph(), tmp_path / "out", "distdgl")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_running_writer_keeps_its_files_while_another_finishes(tmp_path):
    with start_writer(tmp_path / "out") as writer:
        assert writer.stdout.readline() == "halfway\n"
        write(sample_graph(), tmp_path / "out", "distgnn")
        writer.communicate()
    assert writer.returncode == 0
    assert find_layout(tmp_path / "out").system == "distdgl"


def test_a_disk_that_fills_leaves_the_earlier_output_intact(tmp_path, earlier):
    with start_writer(tmp_path / "out", "prlimit", "--fsize=300000") as writer:
        _, errors = writer.communicate()
    assert writer.returncode == 1 and "File too large" in errors and "Traceback" not in errors
    assert contents(tmp_path / "out") == earlier
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize(
    "system, mode",
    [("distdgl", "vertex"), ("distgnn", "edge"), ("assignment", "vertex"), ("assignment", "edge")],
)
def test_free_disk_is_checked_before_writing(tmp_path, earlier, monkeypatch, system, mode):
    write(sample_graph(), tmp_path / "trial", system, mode=mode)
    needed = sum(
        len(content) for name, content in contents(tmp_path / "trial").items() if ".json" not in name
    )
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=needed // 2))
    with pytest.raises(SigmaError, match=r"Not enough disk space for .*out.*: it needs"):
        write(sample_graph(), tmp_path / "out", system, mode=mode)
    assert contents(tmp_path / "out") == earlier


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_rerun_leaves_nothing_of_the_earlier_output(tmp_path, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(files, "_exchange", lambda *folders: False)
    fill(tmp_path / "out", {"a.json": "1", "old/b": "2"})
    fill(tmp_path / "out", {"a.json": "3", "new/c": "4"})
    assert texts(tmp_path / "out") == {"a.json": "3", "new/c": "4"}
    assert not (tmp_path / "out" / "old").exists()


def test_files_that_others_added_stay_and_are_never_replaced(tmp_path):
    fill(tmp_path, {"part/a": "1"})
    (tmp_path / "part" / "notes").write_text("mine")
    fill(tmp_path, {"b": "2"})
    with pytest.raises(InputError, match="notes was not written by sigma-gnn"):
        fill(tmp_path, {"part/notes": "3"})
    assert texts(tmp_path) == {"b": "2", "part/notes": "mine"}


def test_a_folder_that_is_not_ours_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="left alone"):
        write(sample_graph(), tmp_path, "distdgl")
    with pytest.raises(InputError, match="is a file"):
        check_output(tmp_path / "thesis.tex" / "out")
    assert texts(tmp_path) == {"thesis.tex": "mine"}
    fill(tmp_path, {"a": "1"}, beside_others=True)
    assert texts(tmp_path) == {"thesis.tex": "mine", "a": "1"}
    with pytest.raises(InputError, match="does not hold shards"):
        check_output(tmp_path)


def test_a_manifest_cannot_claim_files_outside_its_folder(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    fill(tmp_path / "out", {"a": "1"})
    edit_json(
        tmp_path / "out" / MANIFEST_NAME, lambda manifest: manifest["files"].update({"../thesis.tex": 4})
    )
    with pytest.raises(InputError, match="left alone"):
        fill(tmp_path / "out", {"a": "2"})


def test_links_and_the_current_folder_stay_what_they_are(tmp_path, monkeypatch):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    fill(tmp_path / "link", {"a": "1"})
    monkeypatch.chdir(tmp_path / "real")
    fill(Path("."), {"b": "2"})
    assert (tmp_path / "link").is_symlink() and texts(Path(".")) == {"b": "2"}


def test_newer_formats_are_refused(tmp_path):
    config = write(sample_graph(), tmp_path, "distdgl")
    edit_json(config, lambda content: content["sigma_gnn"].update(format_version=2))
    with pytest.raises(InputError, match="Upgrade sigma-gnn"):
        find_layout(tmp_path)
    edit_json(tmp_path / MANIFEST_NAME, lambda content: content.update(format_version=2))
    with pytest.raises(InputError, match="Upgrade sigma-gnn"):
        check_output(tmp_path)


@pytest.mark.parametrize("name", ["", "a/b", "a\nb", "x" * 300])
def test_a_name_must_fit_a_file(tmp_path, name):
    with pytest.raises(InputError, match="name"):
        check_output(tmp_path, name)


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    write_atomically(tmp_path / "a.json", "1")
    with pytest.raises(RuntimeError), files.atomic_file(tmp_path / "a.json") as temporary:
        temporary.write_text("2")
        raise RuntimeError
    assert json.loads((tmp_path / "a.json").read_text()) == 1 and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("size", [10, 5 << 20])
def test_an_edited_output_is_not_replaced_but_a_copied_one_is(tmp_path, size):
    fill(tmp_path / "out", {"table": "1" * size, "other": "2"})
    shutil.copytree(tmp_path / "out", tmp_path / "copy", copy_function=shutil.copy)
    fill(tmp_path / "copy", {"table": "new"})
    for edited in ("3" * size, "3"):
        (tmp_path / "out" / "table").write_text(edited)
        with pytest.raises(InputError, match="table has changed since"):
            fill(tmp_path / "out", {"new": "4"})
        assert texts(tmp_path / "out") == {"table": edited, "other": "2"}
    fill(tmp_path / "out", {"table": "5"}, beside_others=True)
    assert texts(tmp_path / "out") == {"table": "5", "table.edited-1": "3"}


def test_a_rerun_goes_through_after_a_kill_amid_the_renames(tmp_path, monkeypatch):
    fill(tmp_path, {"a": "1", "b": "2"})
    (tmp_path / "notes").touch()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "rename", Mock(side_effect=KeyboardInterrupt))
        fill(tmp_path, {"a": "33", "b": "4"})
    fill(tmp_path, {"a": "5"})
    assert texts(tmp_path) == {"a": "5", "notes": ""}
