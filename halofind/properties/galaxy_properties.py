"""The columns that `--properties` asks for. Each function is given the haloes' own members."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller
from typing import TYPE_CHECKING

import numpy as np

from halofind.particles import (
    GAS_METALS,
    STAR_FORMATION,
    STAR_METALS,
    STELLAR_AGE,
    SUBGRID_MASS,
    TEMPERATURE,
    Field,
)
from halofind.properties.declaration import LENGTH, MASS, SPEED, Column, Need, Properties
from halofind.properties.families import SHAPE
from halofind.support.arrays import Array, ratio_or_zero

if TYPE_CHECKING:  # readers of catalogues import this module, and need none of the stages
    from halofind.properties.selection import Selection

SPECIES = {"gas": "gas", "dark": "dark matter", "star": "stars", "bh": "black holes"}
_SOAP = "McGibbon et al. 2025, JOSS 10, 8252"
_ITERATED = (
    "√(λ₂ / λ₁) of Σ m xᵢxⱼ in an ellipsoid that has the volume of this type's half-mass sphere, "
    "and takes the tensor's axes until b and c change by less than 0.0001. With "
    "`--reduced-inertia`, each term is divided by the square of its ellipsoidal radius"
)
_RECENT = 0.1  # Gyr: about the time over which ultraviolet light traces star formation

OWN_GROUPS: dict[str, Properties[Selection]] = {
    name: Properties(f"Own members, with `--properties {name}`")
    for name in ("own", "apertures", "star-formation", "structure")
}
OWN, APERTURES, FORMATION, STRUCTURE = OWN_GROUPS.values()
# Families, which the groups include for several species or spheres.
_MASS: Properties[Selection] = Properties()
_RADIUS: Properties[Selection] = Properties()
_MASSES: Properties[Selection] = Properties()
_RATE: Properties[Selection] = Properties()
_IN_SPHERE: Properties[Selection] = Properties()


def _labelled(suffix: str, words: str, *needs: str) -> Callable[[Column], Column]:
    return lambda column: replace(
        column,
        name=f"{column.name}_{suffix}",
        meaning=f"{column.meaning} {words}",
        needs=column.needs + needs,
    )


def _include_by_species(group: Properties[Selection], family: Properties[Selection]) -> None:
    for name, words in SPECIES.items():
        group.include(family, methodcaller("of", name), _labelled(name, f"of the {words}", name))


@_MASS.declare("M", MASS, ".6g", "Mass", formula="Σ m")
def mass(selected: Selection) -> Array:
    return selected.mass


@_RADIUS.declare(
    "Rhalf",
    LENGTH,
    ".5f",
    "Half-mass radius",
    formula="The radius of the own member with which their mass reaches half of its total",
)
def half_mass_radius(selected: Selection) -> Array:
    return selected.half_mass_radius


@OWN.declare("npart_own", "", "d", "Number of members without subhaloes")
def member_count(own: Selection) -> Array:
    return own.counts


_MASSES.include(_MASS, of=lambda selected: selected)
_include_by_species(_MASSES, _MASS)
OWN.include(_MASSES, lambda own: own, _labelled("own", "without subhaloes"))
OWN.include(_RADIUS, lambda own: own, _labelled("own", "without subhaloes"))
_include_by_species(OWN, _RADIUS)


@OWN.declare(
    "M_bh_subgrid",
    MASS,
    ".6g",
    "Mass of the black holes in the subgrid model",
    formula="Σ m_BH, where m_BH is the hole's mass and not its particle's",
    needs=("bh", SUBGRID_MASS),
)
def subgrid_mass(own: Selection) -> Array:
    holes = own.of("bh")
    return holes.members.sum(holes.values_of(SUBGRID_MASS))


@OWN.declare(
    "M_bh_max",
    MASS,
    ".6g",
    "Subgrid mass of the most massive black hole",
    formula="max m_BH",
    needs=("bh", SUBGRID_MASS),
)
def largest_subgrid_mass(own: Selection) -> Array:
    holes = own.of("bh")
    return holes.members.max(holes.values_of(SUBGRID_MASS))


_IN_SPHERE.include(_MASSES, of=lambda selected: selected)


@_IN_SPHERE.declare(
    "sigV_star",
    SPEED,
    ".2f",
    "Three-dimensional velocity dispersion of the stars",
    formula="√(Σ m |v − V|² / Σ m), where V = Σ m v / Σ m over the same stars",
    needs=("star",),
)
def stellar_dispersion(inside: Selection) -> Array:
    stars = inside.of("star")
    return np.sqrt(ratio_or_zero(stars.motion.total, stars.mass))


@_IN_SPHERE.declare(
    "kappa_rot",
    "",
    ".6f",
    "Fraction of the kinetic energy in rotation, of the stars",
    formula="Σ m (j / d)² / Σ m |v − V|², where j is the part of x × (v − V) along these stars' "
    "angular momentum, and d the distance from that axis",
    reference="Sales et al. 2012",
    needs=("star",),
)
def rotating_share(inside: Selection) -> Array:
    motion = inside.of("star").motion
    return ratio_or_zero(motion.rotating, motion.total)


@_IN_SPHERE.declare(
    "kappa_corot",
    "",
    ".6f",
    "Fraction of the kinetic energy in corotation, of the stars",
    formula="The same, but the first sum is over the stars with j > 0",
    reference="Correa et al. 2017, MNRAS 472, L45",
    needs=("star",),
)
def corotating_share(inside: Selection) -> Array:
    motion = inside.of("star").motion
    return ratio_or_zero(motion.corotating, motion.total)


@_RATE.declare(
    "SFR",
    "Msun/yr",
    ".6g",
    "Star formation rate of the gas",
    formula="The sum of the particles' rates",
    needs=("gas", STAR_FORMATION),
)
def star_formation_rate(selected: Selection) -> Array:
    gas = selected.of("gas")
    return gas.members.sum(gas.values_of(STAR_FORMATION))


_IN_SPHERE.include(_RATE, of=lambda selected: selected)
APERTURES.include(
    _IN_SPHERE,
    lambda own: own.galaxy,
    _labelled("2Rhalf", "within twice the stellar half-mass radius", "star"),
)


@functools.cache
def aperture_properties(kpc: float) -> Properties[Selection]:
    """For a sphere of this physical radius."""
    group: Properties[Selection] = Properties(APERTURES.title)
    radius = f"{kpc:.8g}"
    label = _labelled(f"{radius.replace('.', 'p')}kpc", f"within {radius} physical kpc")
    group.include(_IN_SPHERE, methodcaller("aperture", kpc), label)
    return group


FORMATION.include(_RATE, of=lambda own: own)


@FORMATION.declare(
    "SFR_100Myr",
    "Msun/yr",
    ".6g",
    "Mean star formation rate over the last 100 Myr",
    formula="Σ m / (10⁸ h yr) over the stars younger than that, with the masses that they have now",
    needs=("star", STELLAR_AGE),
)
def recent_formation_rate(own: Selection) -> Array:
    stars = own.of("star")
    young = stars.where(stars.values_of(STELLAR_AGE) < _RECENT)
    return young.mass / (own.h * 1e9 * _RECENT)


def _declare_mean(name: str, unit: str, meaning: str, symbol: str, *needs: Need) -> None:
    @FORMATION.declare(name, unit, ".6g", meaning, formula=f"Σ m {symbol} / Σ m", needs=needs)
    def mean(own: Selection) -> Array:
        return own.mean_of(next(each for each in needs if isinstance(each, Field)))


_declare_mean("age_star", "Gyr", "Mean age of the stars", "t", "star", STELLAR_AGE)
_declare_mean("Z_star", "", "Fraction of the stars' mass in metals", "Z", "star", STAR_METALS)
_declare_mean("Z_gas", "", "Fraction of the gas's mass in metals", "Z", "gas", GAS_METALS)


@FORMATION.declare(
    "Z_gas_sf",
    "",
    ".6g",
    "Fraction of the star-forming gas's mass in metals",
    formula="Σ m Z / Σ m over the gas with a star formation rate above 0",
    needs=("gas", GAS_METALS, STAR_FORMATION),
)
def star_forming_metallicity(own: Selection) -> Array:
    gas = own.of("gas")
    return gas.where(gas.values_of(STAR_FORMATION) > 0).mean_of(GAS_METALS)


@FORMATION.declare(
    "T_gas",
    "K",
    ".6g",
    "Mean temperature of the gas",
    formula="Σ m T / Σ m over the gas with T > 0, star-forming or not",
    needs=("gas", TEMPERATURE),
)
def temperature(own: Selection) -> Array:
    gas = own.of("gas")
    return gas.where(gas.values_of(TEMPERATURE) > 0).mean_of(TEMPERATURE)


@FORMATION.declare(
    "u_gas",
    "(km/s)**2",
    ".6g",
    "Mean thermal energy of the gas, per mass",
    formula="Σ m u / Σ m over the gas with u > 0",
    needs=("gas",),
)
def thermal_energy(own: Selection) -> Array:
    gas = own.of("gas")
    warm = gas.where(gas.members.internal_energies > 0).members
    return warm.mean(warm.internal_energies)


@STRUCTURE.declare(
    "cNFW_fit",
    "",
    ".6g",
    "Concentration of the NFW profile that fits the dark matter; -1 if there is none",
    formula="The c from 1 to 1000 with the largest Σ m ln p(r) between 0.05 R and R, where "
    "p(r) ∝ r / (1 + c r / R)² has the integral 1 over that range",
    reference="Navarro, Frenk & White 1997, ApJ 490, 493",
    needs=("dark",),
)
def fitted_concentration(own: Selection) -> Array:
    return own.of("dark").concentration


def _include_shape(species: str) -> None:
    label = _labelled(f"{species}_iter", f"({SPECIES[species]}, iterated)", species)

    def change(column: Column) -> Column:
        if column.name == "b":
            column = replace(column, formula=_ITERATED, reference=f"As in SOAP: {_SOAP}")
        return label(column)

    STRUCTURE.include(SHAPE, lambda own: own.of(species).axes, change)


_include_shape("dark")
_include_shape("star")
