"""The entry point: finds the subcommand, and turns failures into short messages."""

import gc
import importlib
import os
import sys

import click

from halofind import __version__
from halofind.errors import HalofindError, explain
from halofind.support.signals import Stopped
from halofind_cli.commands.spellings import british
from halofind_cli.process.copies import refuse_copies
from halofind_cli.process.display import WIDTH
from halofind_cli.process.stopping import exit_after, stopping_on_signals
from halofind_cli.process.terminal import tolerate_any_encoding

# Each is a module of `commands` with a function of its name. They import numpy and the rest
# only when they run, which keeps --help quick.
COMMANDS = ("run", "info", "convert", "tree", "track", "clumps", "compare", "plot", "power")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"halofind_cli.commands.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except Stopped as stop:
            raise exit_after(stop.number) from None
        except BrokenPipeError:
            raise
        except (HalofindError, OSError, MemoryError) as error:
            raise click.ClickException(explain(error)) from error


_CONTEXT = {
    "help_option_names": ["-h", "--help"],
    "max_content_width": WIDTH,
    "token_normalize_func": british,
}


@click.group(cls=_Commands, context_settings=_CONTEXT)
@click.version_option(__version__, prog_name="halofind")
@click.pass_context
def halofind(context: click.Context) -> None:
    """Find the haloes and subhaloes in cosmological simulations.

    \b
    Example:
      halofind run snapshot_010.hdf5
    """
    if context.invoked_subcommand != "run":
        refuse_copies(context.invoked_subcommand or "")


def _keep_scratch_memory() -> None:
    """glibc returns freed megabytes to the system; getting them back took a fifth of a run."""
    import ctypes

    trim_threshold, mmap_threshold, arena_max = -1, -3, -8
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(mmap_threshold, 8 << 20)
        mallopt(trim_threshold, 24 << 20)
        import resource

        # Each thread's own heap would reserve 64 MiB, which `ulimit -v` counts as used.
        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            mallopt(arena_max, 1)


def main() -> None:
    _keep_scratch_memory()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would only spin
    tolerate_any_encoding()
    gc.set_threshold(500_000)  # or the imports set off many vain collections
    try:
        with stopping_on_signals():
            halofind(sys.argv[1:], prog_name="halofind")
    finally:
        gc.freeze()  # and so does leaving
