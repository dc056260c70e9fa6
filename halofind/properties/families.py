"""Spin, shape and energy: declared once for haloes, their gas and stars, and their profiles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from halofind.properties.declaration import ENERGY, Properties
from halofind.simulation import G
from halofind.support.arrays import Array, lengths_of, ratio_or_zero

if TYPE_CHECKING:  # readers of catalogues import this module, and need none of the stages
    from halofind.properties.batch import Species
    from halofind.properties.shapes import Axes
    from halofind.properties.sums import Sums

SPIN: Properties[Species] = Properties()
SHAPE: Properties[Axes] = Properties()
ENERGIES: Properties[Sums] = Properties()


def _specific_angular_momentum(species: Species) -> Array:
    return ratio_or_zero(lengths_of(species.angular_momentum), species.sums.mass)


@SPIN.declare(
    "lambda",
    "",
    ".6f",
    "Spin parameter of Bullock et al.",
    formula="j / √(2 G M R), with j = |J| / Σ m",
    reference="Bullock et al. 2001, ApJ 555, 240",
)
def bullock_spin(species: Species) -> Array:
    scale = np.sqrt(2 * G * species.halo_mass * species.halo_radius)
    return _specific_angular_momentum(species) / scale


@SPIN.declare(
    "lambdaE",
    "",
    ".6f",
    "Spin parameter of Peebles",
    formula="j √(|Ekin + Epot| / M) / (G M)",
    reference="Peebles 1969, ApJ 155, 393",
)
def peebles_spin(species: Species) -> Array:
    energy = np.abs(species.sums.kinetic_energy + species.sums.potential_energy)
    mass = species.halo_mass
    return _specific_angular_momentum(species) * np.sqrt(energy / mass) / (G * mass)


@SPIN.declare(
    "L{}",
    "",
    ".4g",
    "Direction of the angular momentum",
    formula="J / |J|, with J = Σ m x × w; J itself with `--absolute-angular-momentum`",
    components="xyz",
)
def spin_axis(species: Species) -> Array:
    if species.absolute_angular_momentum:
        return species.angular_momentum
    size = lengths_of(species.angular_momentum)
    return species.angular_momentum / np.where(size > 0, size, 1.0)[:, None]


@SHAPE.declare(
    "b",
    "",
    ".6f",
    "Intermediate axis over major axis",
    formula="√(λ₂ / λ₁), where λ₁ ≥ λ₂ ≥ λ₃ are the eigenvalues of Σ m xᵢxⱼ, not iterated; "
    "of Σ m xᵢxⱼ / r² with `--reduced-inertia`",
)
def intermediate_ratio(axes: Axes) -> Array:
    return axes.b


@SHAPE.declare("c", "", ".6f", "Minor axis over major axis", formula="√(λ₃ / λ₁)")
def minor_ratio(axes: Axes) -> Array:
    return axes.c


@SHAPE.declare(
    "Ea{}",
    "",
    ".6f",
    "Direction of the major axis",
    formula="The eigenvector of λ₁, with its largest component positive",
    components="xyz",
)
def major_axis(axes: Axes) -> Array:
    return axes.major


@SHAPE.declare("Eb{}", "", ".6f", "Direction of the intermediate axis", components="xyz")
def intermediate_axis(axes: Axes) -> Array:
    return axes.intermediate


@SHAPE.declare("Ec{}", "", ".6f", "Direction of the minor axis", components="xyz")
def minor_axis(axes: Axes) -> Array:
    return axes.minor


@ENERGIES.declare(
    "Ekin",
    ENERGY,
    ".6g",
    "Kinetic energy, with Hubble flow and thermal energy",
    formula="Σ m (½ |w + H x|² + u)",
)
def kinetic_energy(sums: Sums) -> Array:
    return sums.kinetic_energy


@ENERGIES.declare(
    "Epot", ENERGY, ".6g", "Potential energy in the spherical potential", formula="½ Σ m Φ(r)"
)
def potential_energy(sums: Sums) -> Array:
    return sums.potential_energy
