"""A halo that is large enough for its loops to be cut into blocks, against plain numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halofind import Settings, find_haloes
from halofind.domain.particle_arrays import ORIGIN
from halofind.domain.radix import radix_room, radix_sort
from halofind.parallel.threads import Threads
from halofind.search.radial_order import sort_by_radius
from halofind.support.jit import kernel
from halofind.unbinding.buffer import keep_bound
from halofind.unbinding.methods import CORE_SHARE, self_bound
from halofind.unbinding.rule import unbinding_rule
from halofind.unbinding.tiles import Sphere, fill_from, keep_bound_in_tiles
from halofind.unbinding.workspace import new_workspace
from support.spheres import (
    G,
    assert_same_catalogue,
    domain_of,
    orbiting,
    particles_of,
    universe,
    vectors,
    virialised,
)

HOST = virialised(150_000, 1e8, velocity=(90.0, 0.0, 9.0))


@pytest.fixture(scope="module")
def particles():
    made = particles_of(HOST, orbiting(HOST, 3000, 0.4))
    rng = np.random.default_rng(2)
    made.masses[:] *= rng.choice([0.5, 1.0, 2.0], len(made))
    made.velocities[::97] *= 9
    return made


@pytest.fixture(scope="module")
def found(particles):
    return find_haloes(particles, universe(), Settings(), threads=1)


@pytest.mark.parametrize("threads", [2, 7, 64])
def test_any_threads_give_the_same_catalogue(particles, found, threads):
    assert_same_catalogue(found, find_haloes(particles, universe(), Settings(), threads=threads))


def test_sums_over_blocks_and_shells_equal_direct_ones(particles, found):
    halo, members = found.halo(0), found.members(0).astype(int)
    m, velocities = particles.masses[members], particles.velocities[members]
    x = particles.positions[members] - vectors(found.halos, "{}c", "XYZ")[0] / 1e3
    r, within = np.linalg.norm(x, axis=1), np.cumsum(m)
    assert len(members) > 140_000
    assert np.all(np.diff(r) > -1e-6)
    v = velocities - np.cumsum(m[:, None] * velocities, 0) / within[:, None]
    kinetic = np.cumsum(m / 2 * np.square(v + universe().hubble * x).sum(axis=1))
    potential = -G * (within / r + np.sum(m / r) - np.cumsum(m / r))
    shells = {name: column[: halo["nbins"]] for name, column in found.profiles.items()}
    last = shells["npart"] - 1
    assert np.all(r[last[:-1] - 1] < abs(shells["r"][:-1]) / 1e3)
    assert np.all(r[last[:-1]] > abs(shells["r"][:-1]) / 1e3 - 1e-7)
    np.testing.assert_allclose(shells["M_in_r"], within[last], rtol=1e-7)
    np.testing.assert_allclose(shells["Ekin"], kinetic[last], rtol=1e-5)
    np.testing.assert_allclose(shells["Epot"][5:], np.cumsum(m * potential / 2)[last][5:], 1e-3)
    assert halo["Rhalf"] / 1e3 == pytest.approx(r[within.searchsorted(within[-1] / 2)], rel=1e-5)
    assert halo["Vmax"] == pytest.approx(np.sqrt(G * np.max((within / r)[5:])), rel=1e-4)


@kernel
def unbind_both_ways(particles, centre, rows, rule, velocity, work):
    sort_by_radius(centre, particles.positions, rows, work.sorting)
    for place in range(len(rows)):
        work.rows[place] = rows[place]
    fill_from(Sphere(particles, centre, rows, 1e8), rows, work.buffer)
    self_bound(work, len(rows), rule, velocity, CORE_SHARE * len(rows))
    in_tiles = keep_bound_in_tiles(
        Sphere(particles, centre, work.rows, 1e8), rule, velocity, work.bins
    )
    return keep_bound(work.buffer, rows), in_tiles


@pytest.mark.parametrize("velocity", [(np.nan,) * 3, (400.0, 0.0, 0.0)])
def test_tiles_keep_what_a_whole_buffer_does(particles, velocity):
    domain = domain_of(particles)
    rule, rows = unbinding_rule(domain, subhalo=True), np.arange(len(particles), dtype=np.int32)
    centre, work = tuple(2**31 + int(each) for each in ORIGIN), new_workspace(rule, len(rows))
    buffered, in_tiles = unbind_both_ways(domain.particles, centre, rows, rule, velocity, work)
    assert 0.5 * len(rows) < buffered < 0.995 * len(rows)
    np.testing.assert_array_equal(work.rows[:in_tiles], rows[:buffered])


@kernel
def sort_keys(keys, room):
    radix_sort(keys, room)


@pytest.mark.parametrize("bits", [0, 3, 20, 62])
def test_a_long_list_is_sorted_however_its_keys_crowd(bits):
    rng = np.random.default_rng(bits)
    keys = rng.integers(0, 2**bits, 500_000) >> rng.choice([0, 30, 45], 500_000)
    expected = np.sort(keys)
    Threads(3).map(lambda each: sort_keys(each, radix_room(len(each))), [keys], helping=True)
    np.testing.assert_array_equal(keys, expected)


@given(st.integers(0, 2**32), st.integers(0, 700), st.integers(0, 62))
def test_a_short_list_is_sorted_with_any_ties(seed, count, bits):
    keys = np.random.default_rng(seed).integers(0, 2**bits, count)
    expected = np.sort(keys)
    sort_keys(keys, radix_room(count))
    np.testing.assert_array_equal(keys, expected)
