"""The saddles between PHEW's peaks, and each peak's highest, as the peaks merge."""

from typing import NamedTuple

import numpy as np

from halofind.errors import HalofindError
from halofind.parallel.columns import counting, rows_where, taken
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_int, atomic_max, float_bits
from halofind.support.jit import inlined, kernel
from halofind.watershed.patches import Patches
from halofind.watershed.saddles import Contacts, hashed

_RECENT_BITS = 12
_recent_contacts = stack_array(np.int64, 1 << _RECENT_BITS)
_PIECE = 2**12  # contacts: those that are left stay in their piece of the list


class _Labels(NamedTuple):
    """An int64 row for each label. Those of this rank's own peaks come first, in their order."""

    ends: Array  # the address of its peak
    heights: Array  # of that peak
    heirs: Array  # the label that takes its contacts over: its peak's own, if that is on this rank
    best: Array  # its highest `_offer`, or 0
    beyond: Array  # the peak on the far side of that


class KeySaddles(NamedTuple):
    """For the peaks that had a neighbour lately. One may be listed again, with the same values."""

    rows: Array
    offers: Array  # the `_offer` of the highest saddle and of the peak beyond it; 0 if none is left
    neighbours: Array  # the address of that peak


class PeakGraph:
    """The saddles between the peaks that have not merged yet.

    The contacts stay on the rank that found them, between its labels. Only each label's peak and
    highest saddle travel. `heights` number all ranks' peaks by rising density, with ties broken.
    A round deals only with the labels that had contacts in the last, and those soon dwindle.
    """

    def __init__(self, patches: Patches, heights: Array, contacts: Contacts) -> None:
        if patches.peaks.offsets[-1] >= 2**32:
            raise HalofindError("there are over 2³² density peaks. Raise --density-threshold")
        peaks, ends = patches.peaks, patches.label_peaks
        self.peaks, self.heights, self._contacts = peaks, heights, contacts
        self._counts = np.diff(
            np.arange(0, len(contacts.pairs), _PIECE), append=len(contacts.pairs)
        )
        self._live = counting(0, len(ends), peaks.threads)
        self._labels = _Labels(
            taken(ends, self._live, peaks.threads),
            peaks.fetch(heights, ends),
            counting(0, len(ends), peaks.threads),
            *np.zeros((2, len(ends)), np.int64),
        )
        self._keys = np.zeros(peaks.count, np.int64)

    def relink(self, links: Array) -> None:
        """`links` lead from each of the last round's peaks to the one that it is now part of."""
        peaks, labels, live, threads = self.peaks, self._labels, self._live, self.peaks.threads
        ends = peaks.fetch(links, taken(labels.ends, live, threads))
        news, is_live = (
            (live, ends, peaks.fetch(self.heights, ends)),
            np.zeros(len(labels.ends), bool),
        )
        threads.over_range(_relink, len(live), news, (peaks.first, peaks.count), labels, is_live)
        self._live = rows_where(is_live, threads)

    def key_saddles(self) -> KeySaddles:
        labels, keys, counts, threads = self._labels, self._keys, self._counts, self.peaks.threads
        edges = threads.edges_of_work(counts, _PIECE, _offer_saddles)
        for step in (_offer_saddles, _name_winners):
            threads.over_slices(step, edges, (self._contacts, counts, labels))
        rows, offers, beyond = self.peaks.deliver(
            *(
                taken(each, self._live, threads)
                for each in (labels.ends, labels.best, labels.beyond)
            )
        )
        # A peak can have several labels: on other ranks, or in a periodic grid's ghost cells.
        if self.peaks.comm.size > 1 or len(labels.ends) > self.peaks.count:
            keys[rows] = 0
            np.maximum.at(keys, rows, offers)
            won = offers == keys[rows]
            rows, offers, beyond = rows[won], offers[won], beyond[won]
        return KeySaddles(rows, offers, beyond)


@kernel
def _relink(
    start: int,
    stop: int,
    news: tuple[Array, Array, Array],
    here: tuple[int, int],
    labels: _Labels,
    is_live: Array,
) -> None:
    """Take over rows `start` to `stop` of the int64 news: labels, their peaks and those' heights.

    `here` are the first address and the number of this rank's peaks. Sets the bool `is_live` of
    the labels that may have contacts in the next round.
    """
    (live, ends, heights), (first, count) = news, here
    for place in range(max(start, 0), stop):
        label, row = live[place], ends[place] - first
        if ends[place] != labels.ends[label]:
            labels.ends[label], labels.heights[label] = ends[place], heights[place]
            labels.heirs[label] = row if 0 <= row < count else label
        if labels.best[label]:
            labels.best[label], is_live[labels.heirs[label]] = 0, True


@inlined
def _offer(contacts: Contacts, entry: int, height: int) -> int:
    """A saddle and the height beyond it in one number, so that a maximum compares both."""
    return as_int(float_bits(contacts.density[entry])) << 32 | height


@inlined
def _entries(piece: int, counts: Array) -> range:
    return range(max(piece * _PIECE, 0), piece * _PIECE + counts[piece])


@kernel
def _offer_saddles(
    start: int, stop: int, contacts: Contacts, counts: Array, labels: _Labels
) -> None:
    """Hand the contacts to their labels' heirs, and raise each one's `best` to its highest offer.

    Works on pieces `start` to `stop`, whose int64 `counts` fall as it drops the contacts that now
    lie within one peak's patch, and most repeats of a pair.
    """
    (pairs, density), recent = contacts, _recent_contacts()
    for slot in range(len(recent)):
        recent[slot] = -1
    for piece in range(start, stop):
        kept = piece * _PIECE
        for entry in _entries(piece, counts):
            one, other = labels.heirs[pairs[entry] >> 32], labels.heirs[pairs[entry] & 2**32 - 1]
            if labels.heights[one] != labels.heights[other]:
                pair = min(one, other) << 32 | max(one, other)
                slot = hashed(pair, _RECENT_BITS)
                if recent[slot] >= 0 and pairs[recent[slot]] == pair:
                    density[recent[slot]] = max(density[recent[slot]], density[entry])
                else:
                    pairs[kept], density[kept], recent[slot] = pair, density[entry], kept
                    kept += 1
        counts[piece] = kept - piece * _PIECE
    for piece in range(start, stop):
        for entry in _entries(piece, counts):
            one, other = pairs[entry] >> 32, pairs[entry] & 2**32 - 1
            for near, far in ((one, other), (other, one)):
                if _offer(contacts, entry, labels.heights[far]) > labels.best[near]:
                    atomic_max(labels.best, near, _offer(contacts, entry, labels.heights[far]))


@kernel
def _name_winners(
    start: int, stop: int, contacts: Contacts, counts: Array, labels: _Labels
) -> None:
    """Overwrite `labels.beyond` from those pieces, once all contacts have made their offers."""
    for piece in range(start, stop):
        for entry in _entries(piece, counts):
            one, other = contacts.pairs[entry] >> 32, contacts.pairs[entry] & 2**32 - 1
            for near, far in ((one, other), (other, one)):
                if _offer(contacts, entry, labels.heights[far]) == labels.best[near]:
                    labels.beyond[near] = labels.ends[far]
