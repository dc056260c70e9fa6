"""The columns that have several rows for each halo: its members and its profile."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halofind.domain.members import Members
from halofind.domain.particle_arrays import VARIES
from halofind.parallel.blocks import Block, places
from halofind.parallel.blockwise import blockwise
from halofind.parallel.columns import touch_pages
from halofind.parallel.context import ParallelContext
from halofind.parallel.threads import WORTH_HELPING, Threads
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import as_index, prefetch
from halofind.support.jit import kernel

Table = dict[str, Array]

_AHEAD = 128  # members: asking for one so early hides the wait for memory


class Part(NamedTuple):
    """The lists of some consecutive haloes."""

    lengths: Array  # int64
    table: Table
    picks: Array = np.empty(0, np.int32)  # the lists' rows of the table; empty for all in turn


def named(members: Members) -> Part:
    """The members' IDs and types, which stay in the particle arrays until they are taken."""
    particles, types = members.particles, members.particles.types
    if particles.common_type != VARIES:
        types = np.broadcast_to(np.uint8(particles.common_type), len(particles.ids))
    return Part(members.counts, {"ids": particles.ids, "kinds": types}, members.rows)


@dataclass(frozen=True)
class Lists:
    parts: list[Part]

    def take(self, rows: Array, parallel: ParallelContext) -> tuple[Array, Table]:
        """The lengths and columns of those haloes, in that order. Frees the parts on the way."""
        parts, threads = self.parts, parallel.threads
        counts = np.concatenate([part.lengths for part in parts])
        starts, offsets = np.full(len(counts), -1), offsets_of(counts[rows])
        starts[rows] = offsets[:-1]
        taken = _new_table(parts[0].table, int(offsets[-1]), threads)
        firsts = offsets_of(np.array([len(part.lengths) for part in parts]))

        def scatter(number: int) -> None:
            (lengths, table, picks), own = (
                parts[number],
                starts[firsts[number] : firsts[number + 1]],
            )
            for name, target in taken.items():
                _copy_runs(table.pop(name), picks, lengths, own, target)

        helping = counts.max(initial=0) >= WORTH_HELPING
        threads.map(scatter, range(len(parts)), helping=helping)
        parts.clear()
        return counts[rows], taken

    def sent(self, rows: Array, counts: Array, parallel: ParallelContext) -> "Lists":
        """What arrives here when every rank sends the next `counts[r]` of its rows to rank r."""
        lengths, table = self.take(rows, parallel)
        each_rank = np.diff(offsets_of(lengths)[offsets_of(counts)])
        _, (lengths,) = parallel.comm.exchange(counts, lengths)
        _, columns = parallel.comm.exchange(each_rank, *table.values())
        return Lists([Part(lengths, dict(zip(table, columns, strict=True)))])


def _new_table(model: Table, count: int, threads: Threads) -> Table:
    """Columns of one dtype share an array: a large one gets large pages, which come far faster."""
    columns: Table = {}
    for dtype in {each.dtype for each in model.values()}:
        names = [name for name, each in model.items() if each.dtype == dtype]
        touch_pages(block := np.empty((len(names), count), dtype), threads)
        columns.update(zip(names, block, strict=True))
    return {name: columns[name] for name in model}


@kernel
def _copy_runs(source: Array, picks: Array, lengths: Array, starts: Array, target: Array) -> None:
    """Copy consecutive runs of `lengths` elements to their `starts`; a start of -1 drops its run.

    The runs are of `source[picks]`, or of the source itself if the int32 `picks` are empty.
    """
    first = 0
    for run in range(len(lengths)):
        if starts[run] >= 0:
            _copy_block(lengths[run], source, picks, first, target[starts[run] :])
        first += lengths[run]


@blockwise
def _copy_block(block: Block, source: Array, picks: Array, first: int, target: Array) -> None:
    if len(picks):
        for place in places(block):
            prefetch(source, picks[as_index(min(first + place + _AHEAD, len(picks) - 1))])
            target[place] = source[as_index(picks[as_index(first + place)])]
    else:
        for place in places(block):
            target[place] = source[as_index(first + place)]
