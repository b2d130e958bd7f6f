"""Starting real runs from tests, and checking that they leave nothing behind."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

ROOT = Path(__file__).parents[2]
ENDLESS = {"epochs": 1_000_000, "eval_every": 0, "checkpoint_every": 0}
# So that every fault meets all that DistDGL can have going on at once.
ON_DGL = {"engine": "dgl", "fetch": "projected", "feature_cache": 0.25, "prefetch": 2}
ENGINES = {"native": {}, "dgl": ON_DGL}
# One step that changes nothing, with all neighbours. Its gradients can be read from the optimiser's state.
EXACT = {"epochs": 1, "dropout": 0, "learning_rate": 0, "weight_decay": 0, "fanouts": [-1, -1]}
_MARK = "SIGMA_GNN_TEST_RUN"
# Generous, for a busy machine: only a failing test waits this long.
_PATIENCE_SECONDS = 240


def wait_until(condition, what, seconds=_PATIENCE_SECONDS):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def listening_addresses(processes):
    sockets = []
    for process in processes:  # psutil 6 renamed the method
        sockets += (getattr(process, "net_connections", None) or process.connections)()
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


def _heed_signals():
    """A test run in the background, or under nohup, would pass on that it ignores these."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class Run:
    """The launcher as a user starts it, but in a new session: without a terminal or any input."""

    def __init__(self, folder, shards, *flags, config=None, cluster=None, fault=None, out=None, command=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.out = out or folder / "out"
        self._mark = uuid.uuid4().hex
        self._output = folder / "output.txt"
        env = {**os.environ, "PYTHON": sys.executable, _MARK: self._mark}
        arguments = [*(command or [sys.executable, "-m", "sigma_gnn.train"]), "--partitions", shards]
        arguments += ["--out", self.out]
        for name, values in (("config", config), ("cluster", cluster)):
            if isinstance(values, dict):
                (folder / f"{name}.yaml").write_text(yaml.safe_dump(values))
                values = folder / f"{name}.yaml"
            arguments += [f"--{name}", values] if values else []
        if fault:
            # Python runs this file at start-up, in every process of the run.
            (folder / "sitecustomize.py").write_text(fault)
            env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), env.get("PYTHONPATH")]))
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [*arguments, *map(str, flags)],
                cwd=folder,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=_heed_signals,
            )

    @property
    def output(self):
        return self._output.read_text()

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    @property
    def trainers(self):
        return [worker for worker in self.summary["workers"] if worker["role"] == "trainer"]

    def worker(self, name):
        return next(
            psutil.Process(worker["pid"]) for worker in self.summary["workers"] if worker["name"] == name
        )

    def processes(self):
        """Every living process of the run on this machine, wherever it hangs in the process tree."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(_MARK) == self._mark:
                    found.append(process)
        return found

    def wait_for(self, condition, what):
        wait_until(lambda: condition() or self.process.poll() is not None, what)
        assert self.process.poll() is None, self.output
        return self

    def wait_for_training(self):
        return self.wait_for(lambda: " loss " in self.output, "the first epoch")

    def succeed(self):
        assert self.process.wait(_PATIENCE_SECONDS) == 0, self.output
        assert self.summary["status"] == "completed"
        self.assert_nothing_is_left()
        return self

    def fail(self, seconds=_PATIENCE_SECONDS):
        """Wait for the run to fail, and return its message."""
        assert self.process.wait(seconds) == 1, self.output
        self.assert_nothing_is_left()
        assert self.summary["status"] == "failed"
        assert self.summary["error"] in self.output
        return self.summary["error"]

    def leftovers(self):
        pattern = f"*sigma-gnn-{self.summary['run_id']}-*"
        folders = {"/dev/shm", "/tmp", os.environ.get("TMPDIR", "/tmp")}
        files = [path for folder in folders for path in Path(folder).glob(pattern)]
        for worker in self.summary["workers"]:  # conda's OpenMP leaves these
            files += Path("/dev/shm").glob(f"__KMP_REGISTERED_LIB_{worker['pid']}_*")
        return [*self.processes(), *files]

    def assert_nothing_is_left(self):
        assert self.leftovers() == []

    def end(self):
        self.process.kill()
        self.process.wait()
        wait_until(lambda: not self.processes(), "the agents to clean up")


def at_step(number, statement, rank=1):
    """A fault: one trainer executes this statement before its optimiser's step of that number."""
    return f"""
import os, sys, time
if os.environ.get("RANK") == "{rank}":
    from sigma_gnn.training.worker.optimizer import Adam
    steps, take_step = [], Adam.step
    def step(optimizer):
        steps.append(None)
        if len(steps) == {number}:
            {statement}
        take_step(optimizer)
    Adam.step = step
"""


def edited_copy(folder):
    """A folder for PYTHONPATH, with a package of the same version in which one line differs."""
    shutil.copytree(ROOT / "sigma_gnn", folder / "sigma_gnn", ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "sigma_gnn" / "metrics.py").open("a") as module:
        module.write("EDITED = True\n")
    return folder
