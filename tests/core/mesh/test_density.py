"""The octree and its density, against slow versions and exact answers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from halofind.mesh.density import cloud_in_cell
from halofind.parallel.context import ParallelContext
from halofind.parallel.threads import Threads
from support.meshes import Mesh
from support.spheres import BOX, at_rest, clustered_points

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, 2000), st.integers(1, 16))
def test_leaves_tile_the_box_and_the_deposit_conserves_mass(seed, count, refine_above):
    rng = np.random.default_rng(seed)
    masses = (10 ** rng.uniform(4, 12, count)).astype(np.float32).astype(float)
    mesh = Mesh(at_rest(clustered_points(rng, count), masses), refine_above)
    held = np.diff(mesh.tree.bounds).ravel()
    assert held[mesh.leaves].max() <= refine_above < np.delete(held, mesh.leaves).min(initial=99)
    assert np.isclose(np.sum(mesh.sides**3), 1, rtol=1e-12)
    assert np.isclose(mesh.density[mesh.leaves] @ mesh.sides**3, masses.sum(), rtol=1e-6)


@given(seeds)
def test_density_is_that_of_cubic_clouds(seed):
    mesh = Mesh(at_rest(clustered_points(np.random.default_rng(seed), 60), 1.0), refine_above=2)
    expected = np.zeros(len(mesh.leaves))
    for point in mesh.particles.positions / 2**32:
        side = mesh.sides[np.all(mesh.gaps(point[None], np.zeros(1))[0] < 0, axis=1)][0]
        lower = np.floor(point / side - 0.5)
        for corner in np.ndindex(2, 2, 2):
            centre = (lower + corner + 0.5) * side
            share = np.prod(1 - abs(point - centre) / side)
            under = np.all(mesh.gaps(centre[None], np.array([side]))[0] < 0, axis=1)
            expected[under] += share * np.minimum(mesh.sides[under] / side, 1) ** 3
    np.testing.assert_allclose(mesh.density[mesh.leaves] * mesh.sides**3, expected, atol=0.03)


def test_a_lattice_has_uniform_density():
    lattice = (np.indices((16,) * 3).reshape(3, -1).T + 0.3) * BOX / 16
    mesh = Mesh(at_rest(lattice, 1.0))
    np.testing.assert_allclose(mesh.density[mesh.leaves], 16**3, rtol=1e-6)


def test_threads_deposit_every_cloud_once():
    mesh = Mesh(at_rest(clustered_points(np.random.default_rng(3), 200_000)))
    given = mesh.tree, mesh.ghosts, mesh.particles, mesh.particles.common_mass, 1.0
    alone, *shared = (cloud_in_cell(*given, ParallelContext(threads=Threads(n))) for n in (1, 2, 9))
    np.testing.assert_array_equal(shared, [alone, alone])
