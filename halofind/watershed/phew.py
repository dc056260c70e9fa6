"""The four steps of PHEW, on any mesh of octs."""

from collections.abc import Callable
from dataclasses import dataclass

from halofind.mesh.ghosts import Ghosts
from halofind.parallel.columns import by_rows, taken
from halofind.parallel.distributed_index import global_order
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.watershed.merging import Hierarchy, Thresholds, build_hierarchy
from halofind.watershed.patches import Patches, watershed
from halofind.watershed.peak_graph import PeakGraph
from halofind.watershed.saddles import find_saddles


@dataclass(frozen=True)
class Segmentation:
    patches: Patches
    heights: Array  # numbers all ranks' peaks by rising density
    hierarchy: Hierarchy


def segment(
    neighbours: Array,
    density: Array,
    cell_codes: Callable[[Array], Array],
    ghosts: Ghosts,
    threads: Threads,
    thresholds: Thresholds,
) -> Segmentation:
    """`density` is float32, and 0 in split cells. `cell_codes` rise with the cell, on all ranks."""
    patches = watershed(neighbours, density, thresholds.density, ghosts, threads)
    densities = taken(density, patches.peak_cells, threads)
    tiebreaks = by_rows(lambda cells: ~cell_codes(cells), [patches.peak_cells], threads)
    heights = global_order(ghosts.comm, densities, tiebreaks, threads=threads)
    hierarchy = build_hierarchy(
        PeakGraph(patches, heights, find_saddles(neighbours, density, patches, threads)),
        densities,
        thresholds,
    )
    return Segmentation(patches, heights, hierarchy)
