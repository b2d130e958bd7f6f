"""Two hosts and a launcher's machine, as namespaces that nothing outside can reach.

Each host has a real sshd, and its own name, network, processes, /dev/shm and work folder. The launcher
has a control link to each, and the hosts have a data link between them:

    launcher 10.77.1.1 --- 10.77.1.2 alpha 10.77.0.1 --+
             10.77.2.1 --- 10.77.2.2 beta  10.77.0.2 --+
"""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from helpers.harness import ROOT, wait_until

HOSTS = {"alpha": 1, "beta": 2}
_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"
_ISOLATED = ("unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc")
_HOST_SCRIPT = """
set -e
mount -t tmpfs tmpfs /dev/shm
mount -t tmpfs tmpfs /run && mkdir /run/sshd
mount -t tmpfs tmpfs "$1"
mount -t tmpfs tmpfs "$2"
echo "$5" > /proc/sys/kernel/hostname
printf '127.0.0.1 localhost\\n10.77.0.1 alpha\\n10.77.0.2 beta\\n' > /run/hosts
mount --bind /run/hosts /etc/hosts
exec "$3" -D -e -f "$4"
"""


def why_unavailable(*programs):
    for program in ("unshare", "nsenter", "ip", "ssh", "ssh-keygen", "sshd", *programs):
        if not shutil.which(program, path=_PATH):
            return f"{program} is not installed"
    trial = [*_ISOLATED, "ip", "link", "add", "name", "one", "type", "veth", "peer", "name", "two"]
    result = subprocess.run(trial, env={"PATH": _PATH}, capture_output=True, text=True)
    return f"no rights to make network namespaces: {result.stderr.strip()}" if result.returncode else None


@contextmanager
def two_hosts(folder, hidden=None, programs=()):
    """Open the hosts, or skip the test where they cannot be had."""
    if reason := why_unavailable(*programs):
        (pytest.fail if os.environ.get("SIGMA_GNN_REQUIRE_NAMESPACES") == "1" else pytest.skip)(reason)
    (folder / "hidden").mkdir()
    machines = TwoHosts(folder, hidden or folder / "hidden")
    try:
        machines.open()
        yield machines
    finally:
        machines.close()


class TwoHosts:
    """`hidden` is a folder of the launcher's machine that the hosts cannot see."""

    def __init__(self, folder, hidden):
        self._folder, self._hidden = folder, hidden
        self.work_dir = folder / 'each host\'s "work"'
        self._holders = {}

    def open(self):
        self.work_dir.mkdir()
        self._write_ssh_files()
        sshd = shutil.which("sshd", path=_PATH)
        host = [
            "sh",
            "-c",
            _HOST_SCRIPT,
            "sh",
            self.work_dir,
            self._hidden,
            sshd,
            self._folder / "sshd_config",
        ]
        for name in ("launcher", *HOSTS):
            log, is_host = self._folder / f"{name}.log", name in HOSTS
            command = [*host, name] if is_host else ["sh", "-c", "echo listening; exec sleep infinity"]
            with log.open("w") as output:
                self._holders[name] = subprocess.Popen(
                    ["setpriv", "--pdeathsig", "KILL", *_ISOLATED, *command], stdout=output, stderr=output
                )
            wait_until(lambda log=log: "listening" in log.read_text(), f"{name} to come up (see {log})", 60)
            self._ip(name, "link set lo up")
        for name, number in HOSTS.items():
            self._cable(("launcher", name, f"10.77.{number}.1"), (name, "control", f"10.77.{number}.2"))
        self._cable(("alpha", "data", "10.77.0.1"), ("beta", "data", "10.77.0.2"))

    def close(self):
        for holder in self._holders.values():
            holder.kill()
            holder.wait()

    def _write_ssh_files(self):
        folder = self._folder
        for key in ("host_key", "user_key"):
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
        (folder / "sshd_config").write_text(
            f"HostKey {folder}/host_key\nAuthorizedKeysFile {folder}/user_key.pub\nStrictModes no\n"
            f'PidFile none\nUsePAM no\nPasswordAuthentication no\nSetEnv "PYTHONPATH={ROOT}"\n'
        )
        (folder / "known_hosts").write_text(f"* {(folder / 'host_key.pub').read_text()}")
        aliases = "".join(f"Host {name}\nHostName 10.77.{number}.2\n" for name, number in HOSTS.items())
        (folder / "ssh_config").write_text(
            f"IdentityFile {folder}/user_key\nUserKnownHostsFile {folder}/known_hosts\n{aliases}"
        )

    def _ip(self, machine, words):
        subprocess.run([*self.enter(machine), "ip", *words.split()], env={"PATH": _PATH}, check=True)

    def _cable(self, near, far):
        self._ip(
            near[0], f"link add name {near[1]} type veth peer name {far[1]} netns {self._holders[far[0]].pid}"
        )
        for machine, device, address in (near, far):
            self._ip(machine, f"address add {address}/24 dev {device}")
            self._ip(machine, f"link set dev {device} up")

    def enter(self, machine="launcher"):
        """The words that run a command on a machine's network."""
        return ["nsenter", f"--target={self._holders[machine].pid}", "--net"]

    def inside(self, host):
        """The words that run a command wholly on a host: with its name, processes and /dev/shm too."""
        (first,) = psutil.Process(self._holders[host].pid).children()
        spaces = ("--net", "--mount", "--uts", "--pid")
        return ["nsenter", f"--target={first.pid}", *spaces, "--wd=.", "env", f"PATH={_PATH}"]

    def cluster(self, **settings):
        return {
            "hosts": list(HOSTS),
            "ssh_options": ["-F", str(self._folder / "ssh_config")],
            "work_dir": str(self.work_dir),
            "interface": "data",
            **settings,
        }

    @contextmanager
    def silenced(self, link):
        """Lose beta's packets on its `control` or `data` link, by sending them to an absent card."""
        peer = {"control": "10.77.2.1", "data": "10.77.0.1"}[link]
        self._ip("beta", f"neighbour replace {peer} lladdr 02:00:00:00:00:01 nud permanent dev {link}")
        try:
            yield
        finally:
            self._ip("beta", f"neighbour delete {peer} dev {link}")

    @contextmanager
    def second_addresses(self):
        """Give each host another address on its data link. Yields a cluster's `hosts` that use those."""
        addresses = {name: f"10.77.0.{10 + number}" for name, number in HOSTS.items()}
        for name, address in addresses.items():
            self._ip(name, f"address add {address}/24 dev data")
        try:
            yield [{"name": name, "address": address} for name, address in addresses.items()]
        finally:
            for name, address in addresses.items():
                self._ip(name, f"address delete {address}/24 dev data")

    def view(self, host, folder):
        """A folder as a host sees it."""
        return Path(f"/proc/{self._holders[host].pid}/root{folder}")

    def files(self, host, folder):
        view = self.view(host, folder)
        return sorted(
            os.path.relpath(f"{home}/{name}", view) for home, _, names in os.walk(view) for name in names
        )

    def processes(self, host):
        """Whatever sshd has started on a host."""
        found = []
        for process in psutil.Process(self._holders[host].pid).children(recursive=True):
            try:
                if not process.name().startswith("sshd") and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
            except psutil.NoSuchProcess:
                continue
        return found

    def leftovers(self):
        folders = ("/dev/shm", self.work_dir)
        files = [name for host in HOSTS for folder in folders for name in self.files(host, folder)]
        return files + [process for host in HOSTS for process in self.processes(host)]
