"""Computes the wanted properties of the haloes and their profiles, in batches on the threads."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from halofind.domain.domain import Domain
from halofind.domain.members import Members
from halofind.parallel.threads import WORTH_HELPING
from halofind.properties.ahf_properties import BARYONS, HALO, METALS
from halofind.properties.batch import HaloBatch, ShellBatch
from halofind.properties.declaration import table_of
from halofind.properties.extra_properties import EXTRA_GROUPS, overdensity_properties
from halofind.properties.inputs import MemberLists
from halofind.properties.profile_properties import PROFILE_GROUPS
from halofind.properties.requests import met_needs, own_groups, report_absent_species, wants_metals
from halofind.support.arrays import Array

# Work is counted in members. A halo's own columns and shells count as this many more.
_WORK_PER_HALO = 100
_LEAST_WORK = 150_000  # of a task: in smaller ones, the calls to numpy would outweigh the kernels


@dataclass(frozen=True)
class Measured:
    """Haloes without their ID, hostHalo and numSubStruct, in no particular order."""

    candidates: Array
    halos: dict[str, Array]
    profiles: dict[str, Array]
    members: Members
    lists: MemberLists | None  # kept if the own members are to be measured, once hosts are known


def measure(
    domain: Domain, centres: Array, batches: Sequence[tuple[Array, Members]], extra_columns: bool
) -> list[Measured]:
    """For batches of candidates' rows with their members by radius. One part for each task."""
    threads = domain.parallel.threads
    report_absent_species(domain)
    masses = map(overdensity_properties, dict.fromkeys(domain.settings.mass_names))
    metals = [METALS] if wants_metals(domain.settings) else []
    halo_groups, met = (HALO, BARYONS, *metals, *masses, *EXTRA_GROUPS), met_needs(domain)
    keeps_lists = extra_columns and bool(own_groups(domain.settings))

    def measure_some(task: tuple[Array, Members]) -> Measured:
        candidates, members = task
        lists = MemberLists(members.particles, centres[candidates], members.offsets, members.rows)
        haloes = HaloBatch(domain, lists, extra_columns)
        shells = ShellBatch(haloes)
        halos = table_of(halo_groups, haloes, len(candidates), met)
        profiles = table_of(PROFILE_GROUPS, shells, len(shells.radii))
        return Measured(candidates, halos, profiles, members, lists if keeps_lists else None)

    tasks = []
    for candidates, members in batches:
        offsets = members.offsets
        for start, stop in itertools.pairwise(
            threads.edges_of_work(members.counts + _WORK_PER_HALO, _LEAST_WORK)
        ):
            rows = members.rows[offsets[start] : offsets[stop]]
            tasks.append(
                (
                    candidates[start:stop],
                    Members(members.particles, members.counts[start:stop], rows),
                )
            )
    tasks.sort(key=lambda task: -len(task[1].rows))  # so that no thread ends on a large halo
    tasks = [task for task in tasks if len(task[0])] or tasks[:1]
    helping = any(members.counts.max(initial=0) >= WORTH_HELPING for _, members in batches)
    return threads.map(measure_some, tasks, helping=helping)
