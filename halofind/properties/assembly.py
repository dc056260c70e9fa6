"""From measured haloes to a catalogue: order, IDs, hosts, and a block of rows on each rank."""

from typing import NamedTuple

import numpy as np

from halofind.catalogue import Catalogue
from halofind.domain.domain import Domain
from halofind.domain.thresholds import edge_density, reference_density
from halofind.finders.candidates import Candidates, nearest_kept
from halofind.overdensity.proximity import Centres
from halofind.parallel.columns import GRAIN
from halofind.parallel.context import ParallelContext
from halofind.parallel.distributed_index import DistributedIndex, global_order
from halofind.parallel.ordering import sorted_order
from halofind.parallel.threads import Threads
from halofind.properties.columns import CENTRE_COLUMNS
from halofind.properties.lists import Lists, Part, Table, named
from halofind.properties.masses import sphere_masses
from halofind.properties.measuring import Measured
from halofind.properties.own_members import measure_own
from halofind.support.arrays import Array

_MEMBERS_PER_ROW = 150  # a halo's row and profile take as long to write as this many members


class Nesting(NamedTuple):
    """For each candidate, what decides hosts in place of Rvir."""

    parents: Array | None = None  # a halo's host is its nearest listed ancestor
    radii: Array | None = None  # in integer coordinates: a galaxy hosts those in its halo


_BY_RVIR = Nesting()


def assemble(
    domain: Domain,
    parts: list[Measured],
    centres: Array,
    tiebreaks: Array,
    nesting: Nesting = _BY_RVIR,
) -> Catalogue:
    """Collective. Empties `parts`, whose haloes refer to rows of the other arrays."""
    parallel, comm = domain.parallel, domain.parallel.comm
    threads, found = parallel.threads, np.concatenate([part.candidates for part in parts])
    profiles = Lists([Part(part.halos["nbins"], part.profiles) for part in parts])
    members = Lists([named(part.members) for part in parts])
    rows = sorted_order([found], threads)  # the candidates' order, which `parents` refers to
    halos = _take([part.halos for part in parts], rows, threads)
    lists = [part.lists for part in parts if part.lists is not None]
    parts.clear()
    halos = _identified(domain, halos, found[rows], centres, tiebreaks, nesting)
    if lists:
        own = measure_own(domain, lists, _take([halos], np.argsort(rows), threads))
        halos |= _take([own], rows, threads)
        del lists, own
    if comm.size > 1:
        weights = halos["npart"] + _MEMBERS_PER_ROW
        before, total = global_order(comm, halos["ID"], weights=weights), comm.total(weights.sum())
        order, counts = comm.group_by_rank(before // (total // comm.size + 1))
        profiles, members = (
            each.sent(rows[order], counts, parallel) for each in (profiles, members)
        )
        _, arrived = comm.exchange(counts, *_take([halos], order, threads).values())
        halos, rows = dict(zip(halos, arrived, strict=True)), np.arange(len(arrived[0]))
    order = sorted_order([halos["ID"]], threads)
    halos, rows = _take([halos], order, threads), rows[order]
    if domain.settings.min_hires_fraction:
        clean = halos["fMhires"] >= domain.settings.min_hires_fraction
        halos, rows = _without_contaminated(halos, clean, parallel), rows[clean]
    hosts = halos["hostHalo"][halos["hostHalo"] >= 0]
    np.add.at(halos["numSubStruct"], DistributedIndex(comm, len(rows)).deliver(hosts)[0], 1)
    return _catalogue(
        domain, halos, profiles.take(rows, parallel)[1], members.take(rows, parallel)[1]
    )


def _take(parts: list[Table], rows: Array, threads: Threads) -> Table:
    """Those rows of the table that the parts make up."""

    def column(name: str) -> Array:
        pieces = [part[name] for part in parts]
        return (np.concatenate(pieces) if len(pieces) > 1 else pieces[0]).take(rows)

    columns = threads.map(column, parts[0]) if len(rows) > GRAIN else map(column, parts[0])
    return dict(zip(parts[0], columns, strict=True))


def _without_contaminated(halos: Table, clean: Array, parallel: ParallelContext) -> Table:
    """The clean rows, numbered anew, each under its nearest clean host. No other value changes."""
    comm, ids, hosts = parallel.comm, halos["ID"], halos["hostHalo"]
    table = DistributedIndex(comm, len(ids))
    new_ids = np.where(clean, np.cumsum(clean) - 1 + comm.offsets(clean.sum())[comm.rank], -1)
    nearest_clean = table.follow(np.where(clean | (hosts < 0), ids, hosts))
    new_hosts = table.fetch(table.fetch(new_ids, nearest_clean), np.where(hosts < 0, ids, hosts))
    new_hosts[hosts < 0] = -1
    parallel.progress.say(f"  The contamination cut drops {comm.total((~clean).sum()):,} haloes")
    if orphans := comm.total(np.count_nonzero(clean & (hosts >= 0) & (new_hosts < 0))):
        parallel.progress.warn(
            f"the contamination cut drops the hosts of {orphans:,} clean subhaloes. These have "
            "hostHalo = -1, but are no field haloes, and keep the masses of their own members"
        )
    halos = halos | {"ID": new_ids, "hostHalo": new_hosts}
    return _take([halos], np.flatnonzero(clean), parallel.threads)


def _identified(
    domain: Domain,
    halos: Table,
    found: Array,
    centres: Array,
    tiebreaks: Array,
    nesting: Nesting,
) -> Table:
    """With IDs and hosts, and with the field haloes' further masses if those are wanted."""
    keys = (-halos["npart"], -halos["Mvir"], -halos["Vmax"], tiebreaks[found])
    ids = global_order(domain.parallel.comm, *keys, threads=domain.parallel.threads)
    centres = centres[found]
    if (parents := nesting.parents) is not None:
        is_listed = np.bincount(found, minlength=len(parents)) > 0
        parents = nearest_kept(parents, is_listed)
        hosts = np.where(parents >= 0, ids[parents], -1)
    elif nesting.radii is not None:
        hosts = _hosts_by_radius(domain, centres, nesting.radii[found], ids)
    else:
        hosts = _hosts_by_radius(domain, centres, halos["Rvir"] / (1e3 * domain.frame.unit), ids)
    if "M200c" in halos:
        field = np.flatnonzero(hosts < 0)
        for name, column in sphere_masses(domain, centres[field], halos["Mvir"][field]).items():
            halos[name][field] = column
    return {"ID": ids, "hostHalo": hosts, "numSubStruct": np.zeros_like(ids), **halos}


def _catalogue(domain: Domain, halos: Table, profiles: Table, members: Table) -> Catalogue:
    simulation, settings = domain.simulation, domain.settings
    reference = reference_density(simulation, settings)
    automatic = edge_density(simulation, settings) / reference
    return Catalogue(
        halos=halos,
        profiles=profiles,
        member_ids=members["ids"],
        member_kinds=members["kinds"],
        simulation=simulation,
        settings=settings.as_text(),
        values={
            "overdensity": settings.overdensity if settings.overdensity > 0 else automatic,
            "reference_density": reference,
            "particle_mass": domain.finest_dark_mass,
        },
    )


def list_centres(domain: Domain, candidates: Candidates) -> Table:
    """All candidates by falling mass, a block of them on each rank."""
    comm = domain.parallel.comm
    places = global_order(comm, -candidates.masses, candidates.tiebreaks)
    ranks = places // (comm.total(len(places)) // comm.size + 1)
    x, y, z = 1e3 * domain.frame.to_length(candidates.centres).T
    places, *table = comm.route(ranks, places, x, y, z, candidates.counts, candidates.masses)
    order = np.argsort(places)
    return {each.name: column[order] for each, column in zip(CENTRE_COLUMNS, table, strict=True)}


def _hosts_by_radius(domain: Domain, centres: Array, radii: Array, ids: Array) -> Array:
    """The smallest of the larger haloes whose radius holds the centre."""
    haloes, hosts = Centres(domain, centres, ids), np.full(len(ids), -1)
    near = haloes.around(np.arange(len(ids)), radii)
    larger = ids[near.rows] < near.other_values
    np.maximum.at(hosts, *haloes.table.deliver(near.others[larger], ids[near.rows[larger]]))
    return hosts
