"""One table of candidates from several, which were found in different particle arrays."""

import numpy as np

from halofind.domain.members import Members
from halofind.finders.candidates import Candidates
from halofind.parallel.columns import take_rows
from halofind.parallel.threads import Threads
from halofind.support.arrays import offsets_of


def joined_candidates(parts: list[Candidates], threads: Threads) -> Candidates:
    """Of several parts, the listed particles are copied into new arrays."""
    if len(parts) == 1:
        return parts[0]
    columns = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name, _ in parts[0].columns()
    }
    counts = np.array([len(part) for part in parts])
    columns["parents"] += (columns["parents"] >= 0) * np.repeat(offsets_of(counts)[:-1], counts)
    lists = [part.members for part in parts if part.members is not None]
    members = _joined_members(lists, threads) if lists else None
    return Candidates(**columns, members=members, followed=None, final=parts[0].final)


def _joined_members(parts: list[Members], threads: Threads) -> Members:
    """Each part's particles keep their order, since that breaks ties in radius."""
    wanted, lists, total = [], [], 0
    for part in parts:
        is_listed = np.zeros(len(part.particles.ids), bool)
        is_listed[part.rows] = True
        rows = np.flatnonzero(is_listed).astype(np.int32)
        new_rows = np.empty(len(is_listed), np.int32)
        new_rows[rows] = np.arange(total, total + len(rows))
        wanted.append((part.particles, rows, slice(total, total + len(rows))))
        lists.append(new_rows[part.rows])
        total += len(rows)
    joined = parts[0].particles.transformed(
        lambda column: np.empty((total, *column.shape[1:]), column.dtype)
    )
    for particles, some, places in wanted:
        for name in joined.varying():
            take_rows(getattr(particles, name), some, getattr(joined, name)[places], threads)
    return Members(joined, np.concatenate([part.counts for part in parts]), np.concatenate(lists))
