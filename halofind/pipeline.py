"""A run from particles to catalogue, stage by stage. docs/method.md describes each stage."""

from halofind.catalogue import Catalogue
from halofind.checks.feasibility import check_feasible
from halofind.checks.idle_settings import idle_notices
from halofind.domain.domain import Domain, order_particles
from halofind.finders import finder_named
from halofind.finders.branches import candidates_of, unbind_clumps
from halofind.finders.candidates import Candidates
from halofind.finders.joining import joined_candidates
from halofind.finders.phase_space.stage import searches_phase_space, with_phase_space
from halofind.finders.phew import density_on_mesh, watershed_clumps
from halofind.overdensity.centring import recentre
from halofind.overdensity.galaxies import galaxies_of
from halofind.overdensity.haloes import find_members
from halofind.parallel.context import ParallelContext
from halofind.particles import ParticleSource
from halofind.properties.assembly import Nesting, assemble, list_centres
from halofind.properties.measuring import measure
from halofind.properties.requests import wanted_fields
from halofind.settings import Settings
from halofind.simulation import Simulation


def run_pipeline(
    source: ParticleSource,
    simulation: Simulation,
    settings: Settings,
    parallel: ParallelContext,
    *,
    extra_columns: bool = False,
    centres: bool = False,
) -> Catalogue:
    """This rank's block of the catalogue."""
    domain = read_domain(source, simulation, settings, parallel, extra_columns)
    return catalogue_of(domain, propose(domain), extra_columns=extra_columns, centres=centres)


def propose(domain: Domain) -> Candidates:
    """The places where there may be a halo."""
    if domain.settings.finder != "phew":
        return finder_named(domain.settings.finder).propose(domain)
    stage = domain.parallel.progress.stage
    with stage("mesh"):  # deposit the particles on an adaptive octree
        mesh = density_on_mesh(domain)
    with stage("watershed"):  # cut the density into clumps, and nest them by their saddles
        clumps = watershed_clumps(domain, mesh)
        del mesh
    with stage("unbind"):  # keep the clumps that hold themselves, from the smallest up
        branches = [unbind_clumps(each, domain) for each in clumps]
        candidates = [candidates_of(each, domain) for each in branches]
    if not searches_phase_space(domain.settings):
        return joined_candidates(candidates, domain.parallel.threads)
    with stage("phase space"):  # add the subhaloes that only their velocities show
        return with_phase_space(list(zip(candidates, branches, strict=True)), domain)


def catalogue_of(
    domain: Domain, candidates: Candidates, *, extra_columns: bool = False, centres: bool = False
) -> Catalogue:
    progress = domain.parallel.progress
    with progress.stage("spheres"):  # gather each candidate's particles, out to the overdensity
        candidates = recentre(domain, candidates)
        batches, halo_radii = find_members(domain, candidates), None
        if domain.galaxy_types:  # --kinds star: from here on, only the stars count
            batches, halo_radii = galaxies_of(domain, candidates, batches)
            domain = domain.of_galaxies()
    with progress.stage("measure"):  # compute the properties, then number the haloes
        parts = measure(domain, candidates.centres, batches, extra_columns)
        del batches
        if candidates.track_numbers is not None:  # --follow
            for part in parts:
                part.halos["TrackID"] = candidates.track_numbers[part.candidates]
        progress.count("members", sum(len(part.members.rows) for part in parts))
        nested = candidates.final or domain.settings.hosts == "contour"
        parents = candidates.parents if nested else None
        catalogue = assemble(
            domain, parts, candidates.centres, candidates.tiebreaks, Nesting(parents, halo_radii)
        )
        if centres:
            catalogue.centres = list_centres(domain, candidates)
    progress.count("candidates", len(candidates))
    return catalogue


def read_domain(
    source: ParticleSource,
    simulation: Simulation,
    settings: Settings,
    parallel: ParallelContext,
    extra_columns: bool,
) -> Domain:
    """Check that the run can be done, then read the particles and sort them along a curve."""
    check_feasible(source, simulation, settings, parallel.comm)
    for notice in idle_notices(settings, simulation, extra_columns):
        parallel.progress.warn(notice)
    fields = wanted_fields(settings, extra_columns)
    return order_particles(source, simulation, settings, parallel, fields)
