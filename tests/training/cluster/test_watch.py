"""The verdicts of `Watch` on orders of events that real processes produce only by chance."""

import signal

from sigma_gnn.training.cluster.config import Timeouts
from sigma_gnn.training.cluster.watch import Watch, Watched


class Scene:
    def __init__(self, reports_progress=True):
        self.now = 0.0
        processes = [
            Watched(f"{role}{i}", role, i, "ab"[i]) for role in ("server", "trainer") for i in (0, 1)
        ]
        limits = Timeouts(start=30, link=10, stall=60)
        self.watch = Watch(processes, "ab", limits, reports_progress=reports_progress, clock=lambda: self.now)
        for process in processes:
            self.event(process.name, "started")

    def event(self, name, kind, **fields):
        self.watch.see({"type": "event", "name": name, "event": {"type": kind, **fields}})

    def exit(self, name, code):
        self.watch.see({"type": "exited", "name": name, "code": code})

    def after(self, seconds):
        for _ in range(seconds):
            self.now += 1
            if failure := self.watch.failure():
                return failure
        return None


def test_the_killed_process_is_blamed_and_not_the_peer_that_spoke_first():
    scene = Scene()
    scene.event("trainer0", "error", text="RuntimeError: Connection closed by peer [10.0.0.2]:4711")
    scene.exit("trainer0", 1)
    scene.exit("server0", -signal.SIGABRT)
    scene.exit("trainer1", -signal.SIGKILL)
    assert scene.after(2).startswith("trainer rank 1 on host b was killed by SIGKILL")


def test_a_stall_names_the_trainer_that_the_others_wait_for():
    scene = Scene()
    scene.event("trainer0", "progress", steps=5, activity="communication")
    scene.event("trainer1", "progress", steps=4, activity="fetching")
    assert scene.after(59) is None
    assert "stuck on trainer rank 1 on host b (last seen in: fetching)" in scene.after(3)


def test_a_slow_run_that_makes_progress_goes_on():
    scene = Scene()
    for steps in range(1, 6):
        scene.event("trainer0", "progress", steps=steps, activity="compute")
        assert scene.after(50) is None


def test_a_script_may_be_quiet_until_one_of_its_trainers_has_ended():
    scene = Scene(reports_progress=False)
    assert scene.after(500) is None
    scene.exit("trainer0", 0)
    assert "trainer rank 1 on host b" in scene.after(62)


def test_time_in_which_the_launcher_was_suspended_does_not_count():
    scene = Scene()
    scene.now += 3600
    assert scene.after(30) is None


def test_servers_that_linger_do_not_hold_up_a_finished_run():
    scene = Scene()
    scene.exit("trainer0", 0)
    scene.exit("trainer1", 0)
    assert not scene.watch.finished()
    assert scene.after(11) is None
    assert scene.watch.finished()


def test_a_kill_in_a_slurm_job_gives_the_jobs_memory(monkeypatch):
    """As where a cgroup keeps the limit: the kernel kills the largest process, and the agent lives."""
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    scene = Scene()
    scene.exit("server1", -signal.SIGKILL)
    assert "out of memory. The Slurm job has 2048 MB for each node. Ask for more" in scene.after(2)
