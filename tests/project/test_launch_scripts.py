"""The scripts in launch/, in the surroundings that users start them from."""

import os
import pty
import subprocess
import sys
import venv
from contextlib import suppress

import pytest
from helpers.harness import ENDLESS, ROOT

DISTGNN = ROOT / "launch" / "distgnn.sh"
# Makes the terminal named first the controlling one, and every standard stream, of the command after it.
ON_TERMINAL = """
import os, sys
terminal = os.open(sys.argv[1], os.O_RDWR)
for stream in range(3):
    os.dup2(terminal, stream)
os.execv(sys.argv[2], sys.argv[2:])
"""


@pytest.mark.parametrize("script", ["distdgl.sh", "distgnn.sh"])
def test_a_python_without_the_packages_is_told_how_to_get_them(tmp_path, script):
    venv.create(tmp_path / "bare", symlinks=True)
    env = {"PATH": os.environ["PATH"], "PYTHON": str(tmp_path / "bare" / "bin" / "python")}
    command = ["sh", ROOT / "launch" / script, "--partitions", "shards"]
    result = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert "lacks numpy" in result.stderr
    assert "scripts/setup.sh" in result.stderr


def test_without_torch_nothing_starts(start, toy_shards):
    run = start(toy_shards("distgnn", 1), fault="import sys; sys.modules['torch'] = None", command=[DISTGNN])
    assert run.process.wait() == 1
    assert "torch not installed. Run there:" in run.output
    assert "Traceback" not in run.output
    assert not run.out.exists()


@pytest.mark.slow
def test_a_terminal_shows_progress_and_closing_it_ends_the_run_in_order(start, toy_shards, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    window, terminal = pty.openpty()
    os.set_blocking(window, False)
    shown = bytearray()

    def shows_an_epoch_and_a_bar():
        with suppress(BlockingIOError):
            shown.extend(os.read(window, 1 << 16))
        return b" loss " in shown and b"0%" in shown

    command = [sys.executable, "-c", ON_TERMINAL, os.ttyname(terminal), DISTGNN]
    run = start(toy_shards("distgnn", 1), config=ENDLESS, command=command)
    run.wait_for(shows_an_epoch_and_a_bar, "progress on the terminal")
    os.close(terminal)
    os.close(window)
    assert run.process.wait(30) != 0
    run.assert_nothing_is_left()
    assert run.summary["status"] == "interrupted"
    assert run.summary["epochs"] >= 1
