"""A series of snapshots: goes on after a failure, and resumes where it was stopped."""

import contextlib
from pathlib import Path

from halofind.errors import HalofindError, explain
from halofind.parallel.communicator import Communicator
from halofind_cli.process.display import echo, say
from halofind_cli.workflows.jobs import Job
from halofind_cli.workflows.run import Runner, record_of, stamp_of
from halofind_formats.catalogues.opening import read_settings
from halofind_formats.catalogues.writing import output_paths
from halofind_formats.outputs.authorship import is_ours
from halofind_formats.snapshots.snapshot import Snapshot


def run_series(runner: Runner, jobs: list[Job], comm: Communicator, *, force: bool) -> None:
    """Collective. With `force`, the finished snapshots are done again."""
    failed = []
    runner.lookahead.jobs = jobs
    with runner.in_series(len(jobs)):
        for job in jobs:
            try:
                runner.run(job, None if force else is_finished)
            except (HalofindError, OSError, MemoryError) as error:
                failed.append(str(job.snapshot))
                if comm.rank == 0:
                    echo(f"Error: {explain(error)}", err=True)
    if failed:
        raise HalofindError(
            f"{len(failed)} of {len(jobs)} snapshots failed: {', '.join(failed)}. "
            "The same command will redo only those"
        )
    folders = dict.fromkeys(f"{each.parent}/" for each in runner.prefixes)
    where = " and ".join(folders) if len(folders) < 3 else f"{len(folders)} folders"
    say(f"The catalogues and their logs are in {where}")


def is_finished(
    job: Job, prefix: Path, snapshot: Snapshot, more: dict[str, str] | None = None
) -> bool:
    """`more` is what else the catalogue must have recorded."""
    paths = output_paths(prefix, snapshot.simulation.redshift, job.writing)
    with contextlib.suppress(HalofindError, OSError):
        return (
            all(map(Path.is_file, paths))
            and all(map(is_ours, paths[:-2]))  # not cut or overwritten since
            and stamp_of(snapshot) in paths[-1].read_text(errors="replace")
            and read_settings(paths[0])
            == job.settings.as_text() | record_of(job, snapshot) | (more or {})
        )
    return False
