"""Carrying out a plan: check the hosts, copy what they need, start the processes and watch them."""

import socket
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from sigma_gnn.errors import SigmaError
from sigma_gnn.support import progress
from sigma_gnn.support.signals import signals_deferred
from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.cluster.checks import survey
from sigma_gnn.training.cluster.session import Session
from sigma_gnn.training.cluster.watch import Watch, Watched
from sigma_gnn.training.job import RESUME_FOLDER
from sigma_gnn.training.launcher import record
from sigma_gnn.training.launcher.checkpoints import Checkpoints
from sigma_gnn.training.launcher.commands import Command, Launch, Site
from sigma_gnn.training.launcher.curves import check_tensorboard
from sigma_gnn.training.launcher.display import ScriptOutput, epoch_line, plan_lines
from sigma_gnn.training.launcher.plan import Plan
from sigma_gnn.training.launcher.record import Record
from sigma_gnn.training.launcher.results import write_results
from sigma_gnn.training.launcher.summary import Row
from sigma_gnn.training.predicting.vertex_ids import check_original_ids


def check_request(plan: Plan, out: Path, *, resume: bool) -> int:
    """The checks that need no host. Returns the number of epochs already done."""
    record.check_output_folder(out, for_predictions=plan.prediction is not None)
    if plan.problem and not plan.prediction:
        if plan.config.predictions:
            check_original_ids(plan.shards)
        if plan.config.tensorboard:
            check_tensorboard()
    return Checkpoints(plan, out).resumable_epochs() if resume else 0


def run(plan: Plan, out: Path, *, resume: bool = False, connections: Sequence[socket.socket] = ()) -> Row:
    """Train or predict, and return the summary. However this ends, no process is left on any host."""
    record.check_output_folder(out)
    inbox = out / record.INBOX_FOLDER
    with record.holding(out):
        resumed_epochs = check_request(plan, out, resume=resume)
        for line in plan_lines(plan, resumed_epochs):
            progress.note(line)
        with Session(plan.cluster, plan.placement.hosts, inbox, connections) as session:
            facts = _check_hosts(session, plan)
            launch = _arrange(plan, facts, resumed_epochs)
            _copy_files(session, launch, facts, out)
            commands = launch.commands()
            results = Record(plan, out, commands, facts[0]["versions"], resumed_epochs)
            try:
                _train(session, launch, commands, results, out)
                write_results(plan, inbox, out)
            except BaseException as error:
                interrupted = isinstance(error, KeyboardInterrupt)
                with signals_deferred(), suppress(OSError):  # the first error says more
                    results.write_summary("interrupted" if interrupted else "failed", str(error) or None)
                raise
            return results.write_summary("completed")


def _check_hosts(session: Session, plan: Plan) -> list[Message]:
    hosts = range(len(plan.placement.hosts))
    with progress.phase("checking hosts"):
        result = survey(session, [plan.needs(host, thorough=False) for host in hosts], plan.run_id)
    if result.failures:
        problems = "".join(f"\n  {found.host}, {found.check}: {found.text}" for found in result.failures)
        raise SigmaError(f"nothing was started, because these checks failed:{problems}")
    return [result.facts[host] for host in hosts]


def _arrange(plan: Plan, facts: Sequence[Message], resumed_epochs: int) -> Launch:
    """DGL runs unpatched where each part has a machine on which no other run uses DGL's own names."""
    alone = len({known["network_identity"] for known in facts}) == len(facts)
    unpatched = alone and all(known["has_fixed_names"] for known in facts)
    return Launch(plan, [Site.from_facts(known) for known in facts], not unpatched, resumed_epochs)


def _copy_files(session: Session, launch: Launch, facts: Sequence[Message], out: Path) -> None:
    """Send each host the shards that it lacks, and its share of the checkpoint or of the model."""
    plan, transfers = launch.plan, []
    of_model = plan.prediction and plan.prediction.files_by_part(
        out / record.INBOX_FOLDER, plan.shards.num_parts
    )
    for host, site in enumerate(launch.sites):
        for path, place in launch.plan.copies(host).items():
            if place in facts[host]["missing_files"]:
                transfers.append((host, path, site.folder.parent / place))
        given = (
            {path for part in plan.placement.parts[host] for path in of_model[part]} if of_model else set()
        )
        if launch.resumed_epochs:
            given.update(Checkpoints(plan, out).files_for(launch.resumed_epochs, host))
        transfers += [(host, path, site.folder / RESUME_FOLDER / path.name) for path in sorted(given)]
    if not transfers:
        return
    for host, path, destination in transfers:
        session.send_file(host, path, str(destination))
    pending = len(transfers)
    with progress.phase("copying files", total=sum(path.stat().st_size for _, path, _ in transfers)) as phase:
        while pending:
            for message in session.poll():
                if message["type"] == "lost":
                    raise session.lost_error(message)
                pending -= message["type"] == "received"
            phase.advance(session.file_bytes_sent - phase.done)


def _train(session: Session, launch: Launch, commands: Sequence[Command], results: Record, out: Path) -> None:
    plan = launch.plan
    names = [host.name for host in plan.placement.hosts]
    watched = [Watched(command.name, command.role, command.rank, names[command.host]) for command in commands]
    watch = Watch(watched, names, plan.cluster.timeouts, reports_progress=plan.script is None)
    failure = None
    try:
        try:
            _start(session, launch, commands)
            failure = _follow(session, launch, watch, results)
        finally:
            with signals_deferred():
                for message in session.stop(failed=not watch.finished()):
                    watch.see(message)
                    results.see(message)
    except KeyboardInterrupt:
        # torchrun ends a host's other ranks as soon as one is killed, and the kill is then the cause.
        if plan.cluster.launcher != "torchrun" or not (failure := failure or watch.killed()):
            raise
    if failure:
        raise SigmaError(f"{failure}\nThe logs, and the metrics so far, are in {out}")


def _start(session: Session, launch: Launch, commands: Sequence[Command]) -> None:
    for host in range(len(launch.sites)):
        processes = [
            {"name": command.name, "argv": command.argv, "env": command.env, "cwd": command.cwd}
            for command in commands
            if command.host == host
        ]
        session.send(
            host,
            "start",
            processes=processes,
            files=launch.files(host),
            links=launch.links(host),
            uses_fixed_names=not launch.shares_hosts,
        )


def _follow(session: Session, launch: Launch, watch: Watch, results: Record) -> str | None:
    """Show and record the run until it ends. Returns why it failed, if it did."""
    plan = launch.plan
    script_output = ScriptOutput() if plan.script else None
    # A bar would be drawn over a script's own output.
    with (
        progress.hiding_phases() if plan.script else nullcontext(),
        progress.phase("predicting")
        if plan.prediction
        else progress.phase("training", plan.config.epochs) as phase,
    ):
        phase.advance(launch.resumed_epochs)
        while not watch.finished():
            for message, epoch in _take_messages(session, watch, results):
                if script_output:
                    script_output.see(message)
                if epoch:
                    phase.advance()
                    if line := epoch_line(epoch, plan, launch.resumed_epochs):
                        progress.note(line)
            if failure := watch.failure():
                return failure
    return None


def _take_messages(session: Session, watch: Watch, results: Record) -> list[tuple[Message, Row | None]]:
    """Record what has arrived, and return each message with the epoch that it completes.

    A signal would drop the messages in hand, such as the news of the very kill that made torchrun send it.
    """
    with signals_deferred():
        messages = session.poll()
        for message in messages:
            watch.see(message)
        return [(message, results.see(message)) for message in messages]
