"""How much of a branch is the halo at its centre. Lengths are in integer coordinates.

Near a cluster or along a filament, the matter between haloes is above the mesh's threshold. So a
branch can hold twenty times the particles of its central halo, and still be no resolved host.
"""

import numpy as np

from halofind.finders.phase_space.bodies import Bodies
from halofind.finders.phase_space.territory import count_in_spheres
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.unbinding.windows import Field

_SETTLED = 0.8  # a sphere that keeps this much of its count has all but reached the overdensity
_DIFFUSE = 0.5  # an ordinary halo, without its outskirts, is more of its branch than this


def compact_shares(field: Field, branches: Bodies, counts: Array, threads: Threads) -> Array:
    """The fraction of each branch's `counts` within the overdensity; 1 unless it is diffuse.

    A branch's radius is that which all its mass would have. Each round counts the particles in the
    sphere, and takes the radius that those would have, which nears the halo's from outside.
    """
    shares, shrinking = np.ones(len(counts)), np.arange(len(counts))
    while len(shrinking):
        spheres = branches._replace(radii=branches.radii * np.cbrt(shares)).take(shrinking)
        inside = count_in_spheres(field, spheres, threads)
        before, after = shares[shrinking], np.maximum(inside, 1) / counts[shrinking]
        shares[shrinking] = np.minimum(before, after)
        shrinking = shrinking[after < _SETTLED * before]
    return np.where(shares < _DIFFUSE, shares, 1.0)
