"""The default finder's mesh and watershed, which `pipeline.py` calls.

They lead from particles to PHEW's clumps, with each hierarchy of clumps gathered on one rank.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halofind.domain.curve import LEVELS
from halofind.domain.domain import Domain, finest_level
from halofind.domain.particle_arrays import GRID
from halofind.mesh.density import cloud_in_cell
from halofind.mesh.ghosts import Ghosts, SharedSplits, find_ghosts
from halofind.mesh.octree import Octree, build_octree
from halofind.parallel.blocks import Block
from halofind.parallel.columns import (
    by_rows,
    filled,
    places_of,
    put_rows,
    rows_where,
    taken,
    touch_pages,
)
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, float_bits, lowest_bit
from halofind.support.jit import kernel
from halofind.support.simd import bits_of, load_eight
from halofind.unbinding.clumps import FIRST_IN_CELL, IN_CLUMP, OCTAVES, Clumps
from halofind.watershed.merging import Thresholds
from halofind.watershed.patches import NO_PATCH
from halofind.watershed.phew import Segmentation, segment


@dataclass
class Mesh:
    tree: Octree
    ghosts: Ghosts
    density: Array  # float32 for each cell, over the mean matter density


class _Joining(NamedTuple):
    """A row for each of this rank's patches that belongs to a clump."""

    labels: Array
    clumps: Array  # the address of the clump's peak
    roots: Array  # that of its hierarchy's

    def take(self, rows: Array) -> "_Joining":
        return _Joining(*(column[rows] for column in self))


def density_on_mesh(domain: Domain) -> Mesh:
    settings, parallel, comm = domain.settings, domain.parallel, domain.parallel.comm
    shared = SharedSplits(domain.decomposition, comm) if comm.size > 1 else None
    tree = build_octree(
        domain.particles.positions,
        settings.refine_above,
        finest_level(settings),
        parallel.threads,
        shared,
    )
    ghosts = find_ghosts(tree, domain.decomposition, comm)
    parallel.progress.count("cells", len(tree.children) - len(ghosts.cells))
    parallel.progress.count("ghost cells", len(ghosts.cells))
    _warn_if_unresolved(domain, tree)
    mean_mass = domain.simulation.mean_density * domain.frame.side**3
    density = cloud_in_cell(
        tree, ghosts, domain.particles, domain.census.heaviest, mean_mass, parallel
    )
    return Mesh(tree, ghosts, density)


def watershed_clumps(domain: Domain, mesh: Mesh) -> list[Clumps]:
    """The hierarchies that lie within this rank and, under MPI, copies of some that span ranks.

    Uses the mesh up: it is freed part by part, since the run's memory peaks here.
    """
    settings, parallel = domain.settings, domain.parallel
    found = segment(
        mesh.tree.neighbours,
        mesh.density,
        mesh.tree.cell_codes,
        mesh.ghosts,
        parallel.threads,
        Thresholds(settings.density_threshold, settings.saddle_threshold, settings.relevance),
    )
    parallel.progress.count("peaks", len(found.heights))
    mesh.tree = mesh.tree._replace(neighbours=np.empty(0), children=np.empty(0))
    peaks, roots = found.patches.peaks, found.hierarchy.mergers.roots
    clump_of_label = peaks.fetch(found.hierarchy.clumps, found.patches.label_peaks)
    labels = rows_where(clump_of_label >= 0, parallel.threads)
    clumps = taken(clump_of_label, labels, parallel.threads)
    joining = _Joining(labels, clumps, peaks.fetch(roots, clumps))
    own = rows_where(found.hierarchy.clumps == peaks.addresses, parallel.threads)
    if parallel.comm.size == 1:
        return [_gather_clumps(domain, mesh, found, own, joining, moving=False)]
    spans = np.zeros(peaks.count, bool)
    spans[peaks.deliver(joining.roots[peaks.owners(joining.roots) != parallel.comm.rank])[0]] = True
    of_clumps, of_labels = (peaks.fetch(spans, each) for each in (roots[own], joining.roots))
    return [
        _gather_clumps(
            domain, mesh, found, own[of_clumps == moving], joining.take(of_labels == moving), moving
        )
        for moving in (False, True)
    ]


def _warn_if_unresolved(domain: Domain, tree: Octree) -> None:
    settings, (level, first, end) = domain.settings, tree.levels()[-1]
    held = np.diff(tree.bounds[first:end]) if level == finest_level(settings) else np.empty(0)
    too_many = max(settings.min_particles, settings.refine_above + 1)
    if crowded := domain.parallel.comm.total(np.count_nonzero(held >= too_many)):
        remedy = "Raise --max-cells (LgridMax)"
        if level == LEVELS:
            remedy = "Unless those particles coincide, search a smaller region"
        domain.parallel.progress.warn(
            f"{crowded} of the finest cells, {1e3 * domain.frame.side / 2**level:.3g} kpc/h wide, "
            f"hold {too_many} particles or more, so haloes of that size may be missed. {remedy}"
        )


def _gather_clumps(
    domain: Domain, mesh: Mesh, found: Segmentation, own: Array, joining: _Joining, moving: bool
) -> Clumps:
    """The clumps of the `own` rows of peaks. Unless they are `moving`, no particle is copied."""
    comm, patches, mergers = domain.parallel.comm, found.patches, found.hierarchy.mergers
    peaks, tree, threads = patches.peaks, mesh.tree, domain.parallel.threads
    numbers = np.arange(len(own), dtype=np.int32)
    if moving:  # number the clumps by the rank of their root, where they and their particles go
        sent, counts = comm.group_by_rank(peaks.owners(mergers.roots[own]))
        own, arriving = own[sent], comm.exchange(counts)[0]
        numbers = comm.exchange(arriving, np.arange(arriving.sum(), dtype=np.int32))[1][0]
    new_rows = filled(peaks.count, -1, threads)
    put_rows(new_rows, own, numbers, threads)
    rows_of_labels = peaks.fetch(new_rows, joining.clumps)
    marks = filled(len(patches.label_peaks), -1, threads)
    values = np.arange(len(rows_of_labels), dtype=np.int32) if moving else rows_of_labels
    put_rows(marks, joining.labels, values, threads)
    rows, labels, octaves = _marked_particles(tree, patches.labels, mesh.density, marks, domain)
    peak_cells = taken(patches.peak_cells, own, threads)
    table = [
        *by_rows(lambda cells: (tree.centres(cells), _sides(tree, cells)), [peak_cells], threads),
        taken(found.heights, own, threads),
        peaks.fetch(new_rows, taken(mergers.parents, own, threads)).astype(np.int64),
        taken(mergers.key_saddles, own, threads),
    ]
    particles = domain.particles
    if moving:
        ranks = taken(peaks.owners(joining.roots).astype(np.int32), labels, threads)
        labels = taken(rows_of_labels, labels, threads)
        particles, (rows, labels, octaves) = domain.collect(rows, ranks, labels, octaves)
        table = comm.exchange(counts, *table)[1]
    places, sides, heights, parents, saddles = table
    return Clumps(particles, rows, labels, places, sides, heights, parents, saddles, octaves)


def _sides(tree: Octree, cells: Array) -> Array:
    return (GRID >> tree.levels_of(cells)).astype(np.float64)


class _Cells(NamedTuple):
    bounds: Array  # (octs, 9) int32, as in the Octree
    labels: Array  # int32 for each cell: its patch, or NO_PATCH
    density: Array  # float32 for each cell, over the mean


class _Marks(NamedTuple):
    """What particles take over from their cells."""

    labels: Array  # int32
    octaves: Array  # uint8: log2 of the density, and flags; 0 outside the clumps


def _marked_particles(
    tree: Octree, cell_labels: Array, density: Array, marks: Array, domain: Domain
) -> tuple[Array, Array, Array]:
    """The rising rows of the particles whose patch has a mark, those marks, and their octaves."""
    threads, count = domain.parallel.threads, len(domain.particles.ids)
    painted = _Marks(np.empty(count, np.int32), np.zeros(count, np.uint8))
    for each in painted:
        touch_pages(each, threads)
    cells = _Cells(tree.bounds, cell_labels, density)
    threads.over_range(_paint, len(tree.codes), cells, marks, painted, grain=1024)
    edges, offsets = places_of(painted.octaves, threads)
    rows = np.empty(offsets[-1], np.int32)
    chosen = _Marks(np.empty(len(rows), np.int32), np.empty(len(rows), np.uint8))
    threads.over_blocks(_compress, edges, offsets, painted, rows, chosen)
    return rows, chosen.labels, chosen.octaves


@kernel
def _paint(start: int, stop: int, cells: _Cells, marks: Array, painted: _Marks) -> None:
    """Give the particles of octs `start` to `stop` their patches' int32 `marks`, if not -1."""
    (bounds, cell_labels, density), (labels, octaves) = cells, painted
    for oct_ in range(max(start, 0), stop):
        firsts, ends = load_eight(bounds, 9 * oct_), load_eight(bounds, 9 * oct_ + 1)
        wanted = bits_of((load_eight(cell_labels, 8 * oct_) != NO_PATCH) & (firsts < ends))
        while wanted:
            own, wanted = as_index(lowest_bit(wanted)), wanted & wanted - 1
            cell, first = as_index(8 * oct_) + own, max(bounds[oct_, own], 0)
            mark = marks[as_index(cell_labels[cell])]
            if mark >= 0:
                exponent = (float_bits(density[cell]) >> 23) - 127  # as a float32 stores it
                octave = min(max(exponent, 0), OCTAVES - 1) | IN_CLUMP
                for row in range(first, bounds[oct_, own + as_index(1)]):
                    labels[row], octaves[row] = mark, octave | FIRST_IN_CELL * (row == first)


@kernel
def _compress(block: Block, offsets: Array, painted: _Marks, rows: Array, chosen: _Marks) -> None:
    """Copy a block's marked particles to `chosen` from its offset on, and their int32 `rows`."""
    (all_labels, all_octaves), (labels, octaves) = painted, chosen
    count, row = offsets[block.number], max(block.start, 0)
    while count < offsets[block.number + 1]:
        place = as_index(count)
        rows[place], labels[place], octaves[place] = row, all_labels[row], all_octaves[row]
        count, row = count + (all_octaves[row] != 0), row + 1
