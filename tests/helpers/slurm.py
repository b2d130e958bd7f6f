"""A real Slurm on the two hosts of `namespaces`, with the controller on alpha.

Each node claims the resources of the paper's servers. Its two GPUs are stand-ins: Slurm counts them and
hands them out, but they are other device files. Memory limits are kept by polling, not by cgroups.
"""

import os
import subprocess

from helpers.harness import wait_until
from helpers.namespaces import HOSTS

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
_CONFIG = """\
ClusterName=test
SlurmctldHost=alpha
SlurmUser=root
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
JobAcctGatherFrequency=task=1
DefMemPerNode=200
ReturnToService=2
GresTypes=gpu
NodeName=alpha,beta CPUs=48 RealMemory=256000 Gres=gpu:2
PartitionName=main Nodes=ALL Default=YES
"""


class Slurm:
    """The daemons end with the hosts."""

    def __init__(self, hosts, folder):
        self.hosts, self._folder = hosts, folder
        self._daemons = []

    def open(self):
        folder = self._folder
        (folder / "slurm.conf").write_text(_CONFIG.format(folder=folder))
        (folder / "gres.conf").write_text("Name=gpu File=/dev/zero\nName=gpu File=/dev/full\n")
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "munge.key").write_bytes(os.urandom(64))
        files = {"socket": "munge", "key-file": "munge.key", "pid-file": "munge.pid", "seed-file": "seed"}
        self._start(
            "alpha", "munged", "-F", "-f", *(f"--{key}={folder / name}" for key, name in files.items())
        )
        wait_until((folder / "munge").exists, f"munged (see {folder})", 60)
        self._start("alpha", "slurmctld", "-D")
        for host in HOSTS:
            self._start(host, "slurmd", "-D")
        wait_until(self.is_idle, f"both nodes to join (see {folder})", 120)

    def close(self):
        self.hosts.close()
        for daemon in self._daemons:
            daemon.wait()

    def _start(self, host, *words):
        with (self._folder / f"{words[0]}-{host}.log").open("w") as log:
            command = [*self.on(host), *words]
            self._daemons.append(subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log))

    def on(self, host="alpha"):
        """The words that run one of Slurm's programs, in this cluster and in no job of another."""
        foreign = [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SRUN_", "SALLOC_"))]
        unset = [f"--unset={name}" for name in foreign]
        return [*self.hosts.inside(host), "env", *unset, f"SLURM_CONF={self._folder / 'slurm.conf'}"]

    def ask(self, *words):
        result = subprocess.run([*self.on(), *map(str, words)], capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def is_idle(self):
        command = [*self.on(), "sinfo", "--noheader", "--Node", "--format=%t"]
        return subprocess.run(command, capture_output=True, text=True).stdout.split() == ["idle", "idle"]
