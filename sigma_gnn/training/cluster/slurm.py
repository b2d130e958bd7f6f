"""The Slurm job that the launcher runs in: its nodes, a step on each, and its memory limit."""

import os
import re
import subprocess
from collections.abc import Sequence
from functools import cache

from sigma_gnn.errors import SigmaError

# srun reads these as options. They describe the whole job, or an enclosing step, and would make ours ask
# for more than its node has, start several agents, get one task's share, or have its streams rewritten.
_STEP_OPTIONS = re.compile(
    r"S(LURM|RUN)_(GPUS(_PER_\w+)?|GPU_BIND|(STEP_)?GRES|TRES_\w+|NTASKS\w*|NPROCS|CPUS_PER_\w+|CPU_BIND\w*"
    r"|MEM_\w+|DISTRIBUTION|HINT|HOSTFILE|EXACT|EXCLUSIVE|LABELIO|STD(IN|OUT|ERR)MODE|UNBUFFEREDIO)"
)
_GPU_OPTION = re.compile(r"--gres(=|$)|--gpus|-G")
_OUT_OF_MEMORY = re.compile(r"oom[-_ ]kill|out of memory|exceeded .*memory limit", re.I)


def host_names() -> list[str]:
    nodes = os.environ.get("SLURM_JOB_NODELIST")
    if not nodes:
        raise SigmaError(
            "the cluster file says `launcher: slurm`, but this is not a Slurm job. "
            "Submit launch/train.sbatch with sbatch, or run inside salloc."
        )
    return _show("hostnames", nodes).split()


def _show(*words: str) -> str:
    try:
        result = subprocess.run(["scontrol", "show", *words], capture_output=True, text=True)
    except OSError as error:
        raise SigmaError(
            f"cannot run scontrol: {error.strerror}. Put Slurm's programs on the PATH."
        ) from None
    if result.returncode != 0 or not result.stdout.split():
        raise SigmaError(
            f"`scontrol show {' '.join(words)}` failed ({result.stderr.strip()}). "
            "Check that the job is still running."
        )
    return result.stdout


@cache
def _gpu_options(job: str) -> dict[str, str]:
    """For each node, the option that asks for the GPUs that the job holds there; none in a job without GPUs.

    Unless a step names its GPUs, the controller gives it the whole job's request, such as --gpus=4.
    """
    details = _show("job", job, "--details")
    counts: dict[str, int] = {}
    # A line is like `Nodes=n[1-2] CPU_IDs=0-3 Mem=1024 GRES=gpu:l40s:2(IDX:0-1)`.
    for nodes, resources in re.findall(r"^\s*Nodes=(\S+) .*GRES=(\S*)", details, re.M):
        count = sum(map(int, re.findall(r"(?:^|,)gpu(?::[^:(,]+)?:(\d+)(?=[(,]|$)", resources)))
        counts |= dict.fromkeys(_show("hostnames", nodes).split(), count)
    if not any(counts.values()):
        return {}
    # Not every site knows --gpus, but a job made with it refuses a --gres above its mean.
    option = "--gpus=" if "TresPerJob=" in details else "--gres=gpu:"
    return {node: f"{option}{count}" if count else "--gres=none" for node, count in counts.items()}


def step_command(node: str, options: Sequence[str]) -> list[str]:
    """The words that start one task with all that the job holds on a node, beside any other step."""
    inherited = [f"--unset={name}" for name in sorted(os.environ) if _STEP_OPTIONS.fullmatch(name)]
    step = ["--overlap", "--nodes=1", "--ntasks=1", f"--nodelist={node}", "--job-name=sigma-gnn"]
    step += ["--cpu-bind=none", "--mpi=none", "--export=ALL"]
    job = os.environ.get("SLURM_JOB_ID")
    if job and not any(map(_GPU_OPTION.match, options)) and (gpus := _gpu_options(job).get(node)):
        step.append(gpus)
    return [*(["env", *inherited] if inherited else []), "srun", *step, *options]


def reports_lack_of_memory(errors: str) -> bool:
    """Whether srun's errors say that Slurm, or the kernel for it, killed something for its memory."""
    return bool(_OUT_OF_MEMORY.search(errors))


def memory_remedy() -> str | None:
    """What the job may use, and how to get more. None outside a job."""
    if "SLURM_JOB_ID" not in os.environ:
        return None
    limits = [
        f"The Slurm job has {amount} MB for each {unit}. "
        for unit in ("node", "CPU", "GPU")
        if (amount := os.environ.get(f"SLURM_MEM_PER_{unit.upper()}", "0")) != "0"
    ]
    return f"{''.join(limits[:1])}Ask for more memory with sbatch's --mem."
