"""Whole-process time, time per stage and peak memory of `halofind run`, beside peers."""

import multiprocessing
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click

SAMPLE = Path(__file__).parent.parent / "sample_inputs" / "snapshot_002.hdf5"


class Timing(NamedTuple):
    seconds: float
    peak_bytes: int  # of the largest process
    output: str


def timed(command: list[str]) -> Timing:
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, errors="replace") as job:
        output = job.stdout.read() if job.stdout else ""
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise click.ClickException(f"`{shlex.join(command)}` failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return Timing(time.perf_counter() - start, unit * usage.ru_maxrss, output)


def apart(task: Callable[..., Any], *arguments: Any) -> Any:
    """In another process, since children inherit this one's peak memory as their own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def tile(source: Path, copies: int, target: Path, gzip: bool = False) -> None:
    from tiling import write_tiled

    write_tiled(source, copies, target, gzip)


def baseline(snapshot: Path, repeats: int) -> tuple[int, float]:
    """The number of particles, and the time that scipy takes for a k-d tree of them."""
    from scipy.spatial import cKDTree

    from halofind import HalofindError
    from halofind_formats import read_snapshot

    try:
        positions = read_snapshot(snapshot)[0].positions
    except HalofindError:  # the positions are all that matters here, in any units
        positions = read_snapshot(snapshot, length_unit=1, mass_unit=1)[0].positions
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        cKDTree(positions)
        times.append(time.perf_counter() - start)
    return len(positions), min(times)


@click.command()
@click.argument("snapshot", required=False, type=click.Path(path_type=Path))
@click.option("--tile", "copies", type=int, help="Copies per side.  [default: 6 for the sample]")
@click.option("--gzip", is_flag=True, help="Store the copies as gzipped HDF5, not GADGET binary.")
@click.option("--threads", default=1, show_default=True)
@click.option("--repeats", default=3, show_default=True, help="The best of these counts.")
@click.option("--options", default="", help="More options for `halofind run`.")
@click.option("--launcher", default="", help="Such as 'mpiexec -n 2'.")
@click.option("--peer", "peers", multiple=True, help="NAME=COMMAND; {} stands for the snapshot.")
def main(
    snapshot: Path | None,
    copies: int | None,
    gzip: bool,
    threads: int,
    repeats: int,
    options: str,
    launcher: str,
    peers: tuple[str, ...],
) -> None:
    """Time halofind on SNAPSHOT, or on a tiled sample, against a k-d tree of its positions."""
    with tempfile.TemporaryDirectory() as folder:
        source, copies = (snapshot, copies) if snapshot else (SAMPLE, copies or 6)
        if copies or gzip:
            apart(tile, source, copies or 1, source := Path(folder, "tiled"), gzip)
        run = [*shlex.split(launcher), sys.executable, "-m", "halofind_cli", "run", str(source)]
        run += ["-o", f"{folder}/out", "--threads", str(threads), *shlex.split(options)]
        timed(run)  # compiles the kernels if need be, and brings the file into the page cache
        count, unit = apart(baseline, source, repeats)
        commands = {"halofind": run}
        for name, _, command in (peer.partition("=") for peer in peers):
            commands[name] = ["sh", "-c", command.replace("{}", shlex.quote(str(source)))]
        # In turns, so that a slow spell of the machine does not fall on one program alone.
        rounds = [{name: timed(each) for name, each in commands.items()} for _ in range(repeats)]
        best = {name: min(each[name] for each in rounds) for name in commands}
    report(best, count, unit)


def report(best: dict[str, Timing], count: int, unit: float) -> None:
    own = best["halofind"]
    click.echo(
        f"{count:,} particles; one baseline (scipy's k-d tree, one thread) is {unit:.2f} s\n"
    )
    click.echo(
        f"{'':12}{'seconds':>9}{'baselines':>11}{'× halofind':>12}{'bytes per particle':>20}"
    )
    for name, (seconds, peak, _) in best.items():
        ratios = f"{seconds / unit:11.2f}{seconds / own.seconds:12.1f}"
        click.echo(f"{name:12}{seconds:9.2f}{ratios}{peak / count:20.0f}")
    stages = {
        name: float(value)
        for name, value in re.findall(r"  (\w+(?: \w+)?) +([\d.]+) s\n", own.output)
    }
    stages["start, exit"] = own.seconds - sum(stages.values())
    click.echo()
    for name, seconds in stages.items():
        click.echo(f"{name:12}{seconds:9.2f}{seconds / own.seconds:11.0%}")


if __name__ == "__main__":
    main()
