"""PHEW's merging: round after round, peaks join a denser key neighbour through their key saddle."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halofind.parallel.columns import by_rows, put_rows, rows_where, taken
from halofind.support.arrays import Array
from halofind.support.intrinsics import bits_float
from halofind.support.jit import kernel
from halofind.watershed.peak_graph import KeySaddles, PeakGraph


class Thresholds(NamedTuple):
    """PHEW's three parameters. The first two are in the units of the density."""

    density: float  # only denser cells belong to patches
    saddle: float  # clumps merge through denser saddles
    relevance: float  # a peak is noise if its ratio to its key saddle is lower


class MergedPeaks(NamedTuple):
    """For each of this rank's peaks. Peaks that did not merge are their own parents."""

    parents: Array  # address of the peak that it joined
    roots: Array  # address of the peak that it belongs to in the end
    key_saddles: Array  # through which it merged, or the highest left; 0 if it has none
    levels: Array  # the round in which it merged; for a root, one more than its last child's


@dataclass(frozen=True)
class Hierarchy:
    clumps: Array  # for each peak, the address of its level-0 clump's peak; -1 if discarded
    relevances: Array  # peak over key saddle, or over the threshold, once the noise is gone
    mergers: MergedPeaks  # of those clumps


class _Criterion(NamedTuple):
    """A peak joins a higher one if it is irrelevant, or their saddle is dense enough."""

    densities: Array  # float32 for each peak
    heights: Array  # int64 likewise
    relevance: float
    saddle: float


def build_hierarchy(graph: PeakGraph, densities: Array, thresholds: Thresholds) -> Hierarchy:
    """Remove the noise, then merge above the saddle threshold. The `densities` are float32."""
    (floor, saddle, relevance), threads = map(float, thresholds), graph.peaks.threads
    noise = _merge(graph, _Criterion(densities, graph.heights, relevance, math.inf))
    relevances = by_rows(
        lambda own, key: own / np.maximum(key, floor), (densities, noise.key_saddles), threads
    )
    is_kept = graph.peaks.fetch(relevances >= relevance, noise.roots)
    clumps = by_rows(lambda kept, roots: np.where(kept, roots, -1), (is_kept, noise.roots), threads)
    mergers = _merge(graph, _Criterion(densities, graph.heights, 0.0, saddle))
    return Hierarchy(clumps, relevances, mergers)


def _merge(graph: PeakGraph, criterion: _Criterion) -> MergedPeaks:
    peaks, threads = graph.peaks, graph.peaks.threads
    levels, links = np.zeros(peaks.count, np.int64), peaks.addresses
    merged = MergedPeaks(peaks.addresses, links, np.zeros(peaks.count), levels)
    rounds: list[Array] = []
    while True:
        keys = graph.key_saddles()
        is_chosen = np.empty(len(keys.rows), bool)
        threads.over_range(_join, len(is_chosen), keys, criterion, len(rounds), merged, is_chosen)
        chosen = rows_where(is_chosen, threads)
        if not peaks.comm.total(len(chosen)):
            break
        merging, ends = (taken(each, chosen, threads) for each in (keys.rows, keys.neighbours))
        climbing = merging
        while peaks.comm.total(len(climbing)):  # a neighbour may be merging too
            further = peaks.fetch(links, ends)
            moved = rows_where(further != ends, threads)
            climbing, ends = (taken(each, moved, threads) for each in (climbing, further))
            put_rows(links, climbing, ends, threads)
        graph.relink(links)
        rounds.append(merging)
        levels[peaks.deliver(taken(links, merging, threads))[0]] = len(rounds)
    for merging in reversed(rounds):
        put_rows(links, merging, peaks.fetch(links, taken(links, merging, threads)), threads)
    return merged


@kernel
def _join(
    start: int,
    stop: int,
    keys: KeySaddles,
    criterion: _Criterion,
    level: int,
    merged: MergedPeaks,
    is_chosen: Array,
) -> None:
    """Note the key saddles `start` to `stop`, and overwrite their bool `is_chosen`.

    The chosen peaks get that level, and their neighbours as parents and, for now, as roots.
    """
    for place in range(max(start, 0), stop):
        row, offer = keys.rows[place], keys.offers[place]
        merged.key_saddles[row] = saddle = np.float64(bits_float(np.int32(offer >> 32)))
        is_due = (
            criterion.densities[row] < criterion.relevance * saddle or saddle > criterion.saddle
        )
        is_chosen[place] = is_due and offer & 2**32 - 1 > criterion.heights[row]
        if is_chosen[place]:
            merged.parents[row] = merged.roots[row] = keys.neighbours[place]
            merged.levels[row] = level
