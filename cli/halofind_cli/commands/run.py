"""`halofind run`."""

from pathlib import Path
from typing import Any

import click

from halofind.errors import HalofindError
from halofind.history.follow_settings import FollowSettings
from halofind.settings import Settings
from halofind_cli.commands.options import given, options_for
from halofind_cli.commands.sections import SectionedCommand
from halofind_cli.commands.viewing import TYPED_PATH, quiet_option
from halofind_cli.process.display import say, showing_progress
from halofind_formats.catalogues.options import WriteOptions
from halofind_formats.snapshots.options import ReadOptions
from halofind_formats.trees.options import TreeWriteOptions

GROUPS = (Settings, ReadOptions, WriteOptions)


@click.command(cls=SectionedCommand)
@click.argument("inputs", nargs=-1, type=click.Path(path_type=Path), metavar="[INPUT...]")
@click.option(
    "-o",
    "--output",
    type=TYPED_PATH,
    metavar="PREFIX",
    help="Start of the output files' names, or a folder/ for them.  [default: outfile_prefix, "
    "else the snapshot's name]",
)
@click.option(
    "--threads",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Threads of each rank.  [default: OMP_NUM_THREADS, else the usable cores]",
)
@click.option("--force", is_flag=True, help="In a series, also redo the finished snapshots.")
@quiet_option
@options_for(FollowSettings)
@options_for(TreeWriteOptions)
@options_for(Settings)
@options_for(ReadOptions)
@options_for(WriteOptions)
def run(
    inputs: tuple[Path, ...],
    output: str | None,
    threads: int | None,
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Find the haloes of snapshots and write their catalogues.

    INPUT is a snapshot of any format (file, stem or folder) or an AHF .input file; with none, the
    one *.input in this folder. Options override its keys. Several snapshots make a series, which
    resumes where it was stopped; one .input beside them gives the settings for all.

    \b
    Examples:
      halofind run snapshot_010.hdf5
      halofind run snapshot.input --min-particles 50 -o haloes/snap_010
      halofind run snapshot_*.hdf5 --follow -o haloes/
      mpiexec -n 64 halofind run snapdir_*
    """
    from halofind_cli.process.launch import all_ranks
    from halofind_cli.workflows.jobs import plan_jobs
    from halofind_cli.workflows.run import Runner

    with all_ranks() as comm, showing_progress(comm.rank == 0 and not quiet):
        with comm.failing_together():
            following = FollowSettings(**given(FollowSettings, options))
            trees = TreeWriteOptions(**given(TreeWriteOptions, options))
            if not following.follow and (following.orphans or trees.consistent_trees):
                raise HalofindError("--orphans and --consistent-trees need --follow. Add it")
            output = f"{output.rstrip('/')}/" if output and following.follow else output
            jobs = plan_jobs(inputs, output, {group: given(group, options) for group in GROUPS})
            runner = Runner(comm, threads)
        if following.follow:
            from halofind_cli.workflows.follow import follow_series

            follow_series(runner, jobs, (following, trees), comm, say, force=force)
        elif len(jobs) == 1:
            runner.run(jobs[0])
        else:
            from halofind_cli.workflows.series import run_series

            run_series(runner, jobs, comm, force=force)
