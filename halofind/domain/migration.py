"""Moving particles between ranks."""

import numpy as np

from halofind.domain.decomposition import Decomposition
from halofind.domain.particle_arrays import ParticleArrays
from halofind.parallel.columns import put_rows, take_rows, taken
from halofind.parallel.context import ParallelContext
from halofind.parallel.grouping import Grouping, group_by_label
from halofind.support.arrays import Array, offsets_of
from halofind.support.memory import check_particle_count

_ROUND = 2**17  # particles that leave a rank at once: the buffers stay in the cache


def send_to_domains(
    particles: ParticleArrays, decomposition: Decomposition, parallel: ParallelContext
) -> ParticleArrays:
    """Move each particle to its rank. The given arrays, and any views of them, become invalid.

    Each must own its memory, or be the first rows of an array that does.
    Those that stay keep their rows. Arrivals fill the rows of those that have left, round by round.
    """
    comm, count = parallel.comm, len(particles.ids)
    if comm.size == 1:
        return particles
    leaving, counts = _leaving(particles.positions, decomposition, parallel)
    arriving = int(comm.exchange(counts)[0].sum())
    rounds = max(comm.allgather(max(arriving, len(leaving)))) // _ROUND + 1
    # In any round, each rank's share may be rounded up by one, and this one's down.
    room = count + max(arriving - len(leaving), 0) + 2 * comm.size
    check_particle_count("sharing out the particles", room)
    columns = [getattr(particles, name) for name in particles.varying()]
    columns = [column if column.base is None else column.base for column in columns]
    _resize(columns, room)
    free, starts = np.arange(count, room, dtype=np.int32), offsets_of(counts)[:-1]
    for turn in range(rounds):
        firsts, ends = (starts + counts * done // rounds for done in (turn, turn + 1))
        rows = np.concatenate([leaving[first:end] for first, end in zip(firsts, ends, strict=True)])
        _, arrived = comm.exchange(
            ends - firsts, *(taken(each, rows, parallel.threads) for each in columns)
        )
        slots, free = np.split(np.concatenate([rows, free]), [len(arrived[0])])
        for column, values in zip(columns, arrived, strict=True):
            put_rows(column, slots, values, parallel.threads)
    kept = room - len(free)
    in_tail = np.ones(len(free), bool)
    in_tail[free[free >= kept] - kept] = False
    tail = (kept + np.flatnonzero(in_tail)).astype(np.int32)
    for column in columns:
        put_rows(column, free[free < kept], taken(column, tail, parallel.threads), parallel.threads)
    _resize(columns, kept)
    return particles.with_columns(dict(zip(particles.varying(), columns, strict=True)))


def _leaving(
    positions: Array, decomposition: Decomposition, parallel: ParallelContext
) -> tuple[Array, Array]:
    """The rows that go to each rank in turn, and their counts. None go to this one."""
    comm, owners = parallel.comm, decomposition.owners_of(positions, parallel.threads)
    others = np.delete(np.arange(comm.size), comm.rank)
    rows, counts = Grouping(owners, comm.size, parallel.threads).take(others)
    return rows, np.insert(counts, comm.rank, 0)


def _resize(columns: list[Array], count: int) -> None:
    for column in columns:
        column.resize((count, *column.shape[1:]), refcheck=False)  # shrinking copies nothing


def copies_on_ranks(column: Array, rows: Array, counts: Array, parallel: ParallelContext) -> Array:
    """Send the next `counts[r]` of the column's int32 `rows` to rank r; returns what arrives here.

    The rows that stay are copied only once.
    """
    comm, offsets = parallel.comm, offsets_of(counts)
    first, end = offsets[comm.rank : comm.rank + 2]
    others = np.where(np.arange(comm.size) == comm.rank, 0, counts)
    leaving = taken(column, np.concatenate([rows[:first], rows[end:]]), parallel.threads)
    arriving, (arrived,) = comm.exchange(others, leaving)
    before, staying = arriving[: comm.rank].sum(), end - first
    check_particle_count("gathering the haloes", len(arrived) + staying)
    joined = np.empty((len(arrived) + staying, *column.shape[1:]), column.dtype)
    joined[:before], joined[before + staying :] = arrived[:before], arrived[before:]
    take_rows(column, rows[first:end], joined[before : before + staying], parallel.threads)
    return joined


def rows_by_rank(ranks: Array, parallel: ParallelContext) -> tuple[Array, Array]:
    """Rising int32 rows for each rank in turn, and their counts."""
    return group_by_label(ranks, parallel.comm.size, parallel.threads)
