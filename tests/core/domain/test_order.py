from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halofind import HalofindError
from halofind.domain.curve import corners_of, keys_of
from halofind.domain.decomposition import Decomposition
from halofind.domain.members import Members
from halofind.parallel.threads import Threads
from halofind.search.pairs import pairs_within
from halofind.unbinding.rule import unbinding_rule
from halofind.unbinding.spheres import sort_members
from support.spheres import BOX, at_rest, clustered_points, domain_of, universe

seeds = st.integers(0, 2**32)


def interleaved(position):
    bits = [
        (int(position[axis]) >> 11 + level & 1, 3 * level + axis)
        for level in range(21)
        for axis in range(3)
    ]
    return sum(bit << place for bit, place in bits)


@given(seeds)
def test_keys_interleave_the_top_bits(seed):
    positions = np.random.default_rng(seed).integers(2**32, size=(20, 3), dtype=np.uint32)
    keys = keys_of(positions)
    assert keys.tolist() == [interleaved(position) for position in positions]
    np.testing.assert_array_equal(corners_of(keys), positions >> 11 << 11)


@given(seeds, st.integers(1, 3000), st.sampled_from([1, 2, 7]))
def test_particles_are_ordered_by_key_then_id(seed, count, threads):
    rng = np.random.default_rng(seed)
    positions = clustered_points(rng, count)[rng.integers(count, size=count)]  # with repeats
    particles = replace(at_rest(positions), ids=rng.permutation(count), velocities=positions)
    domain = domain_of(particles, threads=threads)
    particles = domain.particles
    assert sorted(particles.ids) == list(range(count))
    assert np.lexsort((particles.ids, keys_of(particles.positions))).tolist() == list(range(count))
    np.testing.assert_allclose(
        domain.frame.to_length(particles.positions), particles.velocities, atol=1e-5
    )


def test_repeated_ids_at_one_place_are_ordered_by_what_differs():
    speeds = np.random.default_rng(0).normal(size=(50, 3))
    particles = replace(at_rest(np.ones((50, 3))), ids=np.zeros(50, int), velocities=speeds)
    assert np.all(np.diff(domain_of(particles).particles.velocities[:, 0]) > 0)


def test_massless_particles_and_other_kinds_are_left_out():
    particles = at_rest(np.eye(4, 3), masses=np.array([1e9, 0, 1e9, 1e9]))
    particles = replace(particles, kinds=np.array([1, 4, 4, 0]))
    assert sorted(domain_of(particles).particles.ids) == [0, 2, 3]
    assert domain_of(particles, kinds=("gas",)).particles.ids.tolist() == [3]
    with pytest.raises(HalofindError, match="no particles with mass of type type2"):
        domain_of(particles, kinds=("type2",))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("column", "value", "word"),
    [
        ("positions", np.nan, "position"),
        ("positions", np.inf, "position"),
        ("velocities", np.nan, "velocity"),
        ("masses", -1, "mass"),
        ("masses", np.nan, "mass"),
        ("ids", -1, "ID"),
    ],
)
def test_damaged_values_are_refused(column, value, word, periodic):
    particles = at_rest(np.eye(3), masses=np.ones(3))
    getattr(particles, column)[1] = value
    with pytest.raises(HalofindError, match=word):
        domain_of(particles, universe(periodic=periodic))


@given(seeds, st.integers(0, 3000))
def test_spheres_hold_what_a_direct_search_finds(seed, count):
    rng = np.random.default_rng(seed)
    points = (clustered_points(rng, count + 20) / BOX * 2**32).astype(np.uint32)
    centres, points, radii = points[:20], points[20:], 2 ** rng.uniform(20, 31, 20)
    spheres, inside, distances = pairs_within(centres, radii, points, Threads(2))
    direct = np.linalg.norm((points - centres[:, None]).view(np.int32).astype(float), axis=2)
    assert (
        sorted(map(list, zip(spheres, inside, strict=True)))
        == np.argwhere(direct <= radii[:, None]).tolist()
    )
    np.testing.assert_allclose(distances, direct[spheres, inside])


@given(seeds)
def test_a_sphere_is_sent_to_every_rank_that_it_reaches(seed):
    rng = np.random.default_rng(seed)
    decomposition = Decomposition(np.sort(np.append(0, rng.integers(2**63, size=11))))
    centres = rng.integers(2**32, size=(50, 3), dtype=np.uint32)
    reaches = 2 ** rng.uniform(24, 31, 50)
    touched = set(zip(*decomposition.touched(centres, reaches), strict=True))
    for row in range(50):
        probes = (centres[row] + (reaches[row] * rng.uniform(-1, 1, (200, 3))).astype(int)) % 2**32
        assert {
            (row, rank) for rank in decomposition.owners(keys_of(probes.astype("u4")))
        } <= touched


@pytest.mark.parametrize("count", [0, 1, 100, 2047, 2048, 9000])
def test_radial_sort_is_stable(count):
    positions = np.zeros((count, 3), np.uint32)
    positions[:, 1] = 2 ** np.random.default_rng(count).uniform(11, 30, count).round(1)
    domain = domain_of(at_rest(np.eye(3)))
    particles = domain.particles._replace(positions=positions)
    rule = unbinding_rule(domain, subhalo=False)._replace(edge_density=0.0, min_particles=1)
    members = Members(particles, np.array([count]), np.arange(count, dtype=np.int32))
    rows = sort_members(members, np.zeros((1, 3), np.uint32), rule, Threads(1)).rows
    np.testing.assert_array_equal(rows, np.argsort(positions[:, 1], kind="stable"))
