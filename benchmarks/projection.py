"""A projection, and no measurement, of how fast a run would be on more cores than there are."""

import gc
import tempfile
from collections import defaultdict
from functools import reduce
from pathlib import Path
from typing import Any

import click
from gil_sampler import sampling_the_gil
from paper_threads import PaperProgress, PaperThreads
from schedule import IDLE_TIMES, Cost, Delays, Step, costs_of, noticing_time, wake_up_time
from speed import SAMPLE, apart, tile

from halofind import Settings
from halofind.parallel.context import ParallelContext
from halofind.pipeline import run_pipeline
from halofind_cli.main import _keep_scratch_memory
from halofind_formats.catalogues.options import WriteOptions
from halofind_formats.catalogues.writing import write_run
from halofind_formats.snapshots.opening import open_snapshot
from halofind_formats.snapshots.options import ReadOptions


def run(source: Path, options: ReadOptions, threads: PaperThreads) -> list[Step]:
    progress = PaperProgress(threads)
    parallel = ParallelContext(threads=threads, progress=progress)
    snapshot = open_snapshot(source, options, parallel.comm)
    catalogue = run_pipeline(snapshot, snapshot.simulation, Settings(), parallel)
    with tempfile.TemporaryDirectory() as folder, progress.stage("write"):
        write_run(catalogue, Path(folder, "run"), WriteOptions(), threads=threads)
    return threads.steps


@click.command()
@click.argument("snapshot", type=click.Path(path_type=Path))
@click.option("--tile", "copies", type=int, help="Copies per side.")
@click.option("--threads", "counts", multiple=True, default=[64], help="May be repeated.")
@click.option("--length-unit", type=float, help="As for `halofind run`.")
@click.option("--calls", default=0, help="Also list this many of the slowest calls.")
@click.option("--repeats", default=3, help="Each task counts with its best time.")
def main(snapshot: Path, copies: int | None, counts: list[int], **options: Any) -> None:
    """Cut a run on SNAPSHOT into tasks as N threads would, time each, and schedule them."""
    _keep_scratch_memory()
    gc.set_threshold(500_000)
    delays = Delays(wake_up_time(), list(map(noticing_time, IDLE_TIMES)))
    reading = ReadOptions(length_unit=options["length_unit"])
    with tempfile.TemporaryDirectory() as folder:
        if copies:
            apart(tile, snapshot, copies, snapshot := Path(folder, "tiled"))
        with sampling_the_gil() as gil_times:
            # Loading the kernels belongs to the start-up, which is left out.
            run(SAMPLE, ReadOptions(), PaperThreads(2, gil_times))
            for count in counts:
                runs = [
                    run(snapshot, reading, PaperThreads(count, gil_times))
                    for _ in range(options["repeats"])
                ]
                steps = [reduce(Step.at_best, each) for each in zip(*runs, strict=True)]
                click.echo(
                    f"\nProjected on {count} threads, at {1e6 * delays.wake_up:.0f} µs to wake one "
                    f"and up to {1e6 * max(delays.noticing):.0f} µs for them to notice work"
                )
                costs = costs_of(steps, count, delays)
                report(list(zip(steps, costs, strict=True)), options["calls"])


def report(steps: list[tuple[Step, Cost]], calls: int) -> None:
    stages: dict[str, Cost] = defaultdict(Cost)
    costs: dict[tuple[str, str], Cost] = defaultdict(Cost)
    total = Cost()
    for step, cost in steps:
        for each in (stages[step.stage], costs[step.stage, step.place], total):
            each.add(cost)
    names = "work", "serial", "longest", "under GIL", "tasks", "projected", "speed-up"
    click.echo("".join(f"{name:>10}" for name in names) + "  (seconds)")
    slowest = sorted(costs.items(), key=lambda item: -item[1].projected)[:calls]
    rows = [*stages.items(), ("all", total), *((", ".join(key), cost) for key, cost in slowest)]
    for name, cost in rows:
        times = f"{cost.work:10.3f}{cost.serial:10.3f}{cost.longest:10.3f}{cost.under_gil:10.3f}"
        outcome = f"{cost.projected:10.3f}{cost.work / cost.projected:10.1f}"
        click.echo(f"{times}{cost.tasks:10,}{outcome}  {name}")


if __name__ == "__main__":
    main()
