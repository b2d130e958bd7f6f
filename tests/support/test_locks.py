import errno
import subprocess
import sys

from sigma_gnn.support import locks
from sigma_gnn.support.locks import alone_with

HOLDER = """
import pathlib, sys
from sigma_gnn.support.locks import alone_with
with alone_with(pathlib.Path(sys.argv[1])) as is_free:
    print(is_free, flush=True)
    sys.stdin.read()
"""


def test_a_lock_holds_until_its_process_is_killed(tmp_path):
    lock = tmp_path / "lock"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, lock], **pipes) as holder:
        assert holder.stdout.readline() == "True\n"
        for _ in range(2):
            with alone_with(lock) as is_free:
                assert is_free is False
        holder.kill()
    with alone_with(lock) as is_free:
        assert is_free is True
    assert not lock.exists()


def test_a_file_system_without_locks_says_neither_yes_nor_no(tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks.FileLock, "acquire", refuse)
    with alone_with(tmp_path / "lock") as is_free:
        assert is_free is None
