"""The `sigma-gnn` command, and the error handling that all commands share."""

import argparse
import errno
import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from types import FrameType

from sigma_gnn import __version__
from sigma_gnn.errors import SigmaError

# name: (module with a `main(argv) -> int`, summary)
COMMANDS = {
    "partition": ("sigma_gnn.cli.partition", "split a graph and write DistDGL or DistGNN shards"),
    "train": ("sigma_gnn.cli.train", "train a model on shards, here or on a cluster"),
    "predict": ("sigma_gnn.cli.predict", "apply a trained model to shards"),
    "sweep": ("sigma_gnn.cli.sweep", "compare partitioners over a grid and write a report"),
    "inspect": ("sigma_gnn.cli.inspect", "report the quality and part sizes of shards"),
    "verify": ("sigma_gnn.cli.verify", "find missing, truncated or inconsistent shards"),
    "doctor": ("sigma_gnn.cli.doctor", "check that this machine or a cluster is ready to train"),
    "generate": ("sigma_gnn.cli.generate", "write a generated graph shaped like a well-known one"),
}

_OS_REMEDIES = {
    errno.ENOSPC: "Free some disk space, or choose a folder on another disk.",
    errno.EDQUOT: "Free some of your quota, or choose a folder on another disk.",
    errno.EFBIG: "Raise the file size limit (ulimit -f), or choose a folder on another disk.",
    errno.EACCES: "Change its permissions, or choose another path.",
    errno.EROFS: "Choose a folder that you can write to.",
    errno.EMFILE: "Raise the limit on open files (ulimit -n).",
}


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that the same clean-up runs."""


def _raise_terminated(number: int, frame: FrameType | None) -> None:
    raise _Terminated


def _fail(message: str, status: int = 1) -> int:
    print(message, file=sys.stderr)
    return status


def _until_pipe_closes(command: Callable[[], int]) -> int:
    """When the reader of either stream leaves, as `| head` does, end without a word."""
    try:
        try:
            return command()
        except SystemExit:  # after --help
            sys.stdout.flush()
            raise
    except BrokenPipeError:
        # The interpreter flushes both once more as it exits.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return 128 + signal.SIGPIPE


def run_command(command: Callable[[], int | None]) -> int:
    """Run a command's body and return its exit status; a user's error becomes a message."""
    return _until_pipe_closes(lambda: _explaining_failure(command))


def _explaining_failure(command: Callable[[], int | None]) -> int:
    previous_handler = signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        status = command() or 0
        sys.stdout.flush()
        return status
    except SigmaError as error:
        return _fail(f"error: {error}")
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = _OS_REMEDIES.get(error.errno or 0, "Check the path and try again.")
        return _fail(f"error: {place}{error.strerror or error}. {remedy}")
    except MemoryError:
        return _fail("error: out of memory. Close other programs, or use a machine with more memory.")
    except _Terminated:
        return _fail("terminated", 128 + signal.SIGTERM)
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def main(argv: Sequence[str] | None = None) -> int:
    """Hand the arguments to the command that they name."""
    return _until_pipe_closes(lambda: _dispatch(list(sys.argv[1:] if argv is None else argv)))


def _dispatch(arguments: list[str]) -> int:
    listing = "\n".join(f"  {name:<11}{summary}" for name, (_, summary) in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="sigma-gnn",
        usage="sigma-gnn COMMAND [options]",
        description=f"Partition graphs for distributed GNN training.\n\ncommands:\n{listing}",
        epilog="Run `sigma-gnn COMMAND --help` for a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sigma-gnn {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    if not arguments:
        parser.print_help(sys.stderr)
        return 2
    module, _ = COMMANDS[parser.parse_args(arguments[:1]).command]
    return import_module(module).main(arguments[1:])
