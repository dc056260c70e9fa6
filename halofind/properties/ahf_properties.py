"""AHF's columns of a halo, in AHF's order. Other programs read them by number: add none here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from halofind.particles import GAS_METALS, STAR_METALS, Field
from halofind.properties.declaration import ENERGY, LENGTH, MASS, SPEED, Column, Properties
from halofind.properties.families import ENERGIES, SHAPE, SPIN
from halofind.support.arrays import Array, lengths_of

if TYPE_CHECKING:  # readers of catalogues import this module, and need none of the stages
    from halofind.properties.batch import HaloBatch, Species

HALO: Properties[HaloBatch] = Properties("Haloes")
BARYONS: Properties[HaloBatch] = Properties(
    "Haloes, with gas or stars", when=lambda haloes: haloes.has_baryons
)
METALS: Properties[HaloBatch] = Properties(
    "Haloes, with `--properties metals`", when=lambda haloes: haloes.has_baryons
)
_SPECIES: Properties[Species] = Properties()


@HALO.declare("Mvir", MASS, ".6g", "Mass of the members", formula="M = Σ m")
def mass(haloes: HaloBatch) -> Array:
    return haloes.sums.mass


@HALO.declare("npart", "", "d", "Number of members")
def member_count(haloes: HaloBatch) -> Array:
    return haloes.counts


@HALO.declare("{}c", LENGTH, ".8f", "Centre", components="XYZ")
def centre(haloes: HaloBatch) -> Array:
    return 1e3 * haloes.domain.frame.to_length(haloes.lists.centres)


@HALO.declare(
    "V{}c",
    SPEED,
    ".2f",
    "Mean peculiar velocity of the members",
    formula="Σ m v / M",
    components="XYZ",
)
def velocity(haloes: HaloBatch) -> Array:
    return haloes.sums.momentum / haloes.sums.mass[:, None]


@HALO.declare("Rvir", LENGTH, ".2f", "Radius of the outermost member", formula="R")
def radius(haloes: HaloBatch) -> Array:
    return haloes.kpc * haloes.radius


@HALO.declare(
    "Rmax",
    LENGTH,
    ".2f",
    "Radius at which the dark matter's rotation curve peaks",
    formula="The peak of M(<r) / r, averaged over three particles and without the innermost five. "
    "With fewer than ten dark members, all types are used",
)
def peak_radius(haloes: HaloBatch) -> Array:
    return haloes.kpc * haloes.curves.peak_radius


@HALO.declare(
    "r2",
    LENGTH,
    ".5f",
    "Radius at which the dark matter's density times r² peaks",
    formula="The peak of dM/dr, averaged over a factor of 3.2 in enclosed count",
)
def scale_radius(haloes: HaloBatch) -> Array:
    return haloes.kpc * haloes.curves.scale_radius


@HALO.declare("mbp_offset", LENGTH, ".5f", "Distance from the centre to the most bound member")
def most_bound_offset(haloes: HaloBatch) -> Array:
    positions = haloes.lists.particles.positions[haloes.curves.most_bound]
    return haloes.kpc * lengths_of((positions - haloes.lists.centres).view(np.int32))


@HALO.declare(
    "com_offset",
    LENGTH,
    ".5f",
    "Distance from the centre to the centre of mass",
    formula="|Σ m x| / M",
)
def centre_of_mass_offset(haloes: HaloBatch) -> Array:
    return haloes.kpc * lengths_of(haloes.sums.moment) / haloes.sums.mass


@HALO.declare(
    "Vmax",
    SPEED,
    ".2f",
    "Circular velocity at Rmax",
    formula="√(G M(<Rmax) / Rmax), with the mass of all types",
)
def peak_velocity(haloes: HaloBatch) -> Array:
    return np.sqrt(haloes.recipe.gravity * haloes.curves.peak_mass / haloes.curves.peak_radius)


@HALO.declare("v_esc", SPEED, ".6f", "Escape speed at Rvir", formula="√(−2 Φ(R))")
def escape_speed(haloes: HaloBatch) -> Array:
    return np.sqrt(-2 * haloes.sums.outer_potential)


@HALO.declare(
    "sigV", SPEED, ".2f", "Velocity dispersion in three dimensions", formula="√(2 Ekin / M)"
)
def dispersion(haloes: HaloBatch) -> Array:
    return np.sqrt(2 * haloes.sums.kinetic_energy / haloes.sums.mass)


HALO.include(SPIN, of=lambda haloes: haloes.all_types)
HALO.include(SHAPE, of=lambda haloes: haloes.all_types.axes)


@HALO.declare(
    "ovdens",
    "",
    ".2f",
    "Mean density within Rvir over the reference density",
    formula="3 M / (4π R³ ρ_ref)",
)
def overdensity(haloes: HaloBatch) -> Array:
    return haloes.sums.mass / haloes.reference_mass(haloes.radius)


@HALO.declare(
    "nbins",
    "",
    "d",
    "Number of rows of the profile",
    formula="int(6.2 log₁₀ npart − 3.5), and at least 2",
)
def shell_count(haloes: HaloBatch) -> Array:
    return np.diff(haloes.shells.offsets)


@HALO.declare(
    "fMhires",
    "",
    ".6f",
    "Fraction of the dark mass that is in the lightest dark particles",
    formula="Those within 1% of the lightest type-1 mass count",
)
def fine_share(haloes: HaloBatch) -> Array:
    return haloes.curves.fine_share


HALO.include(ENERGIES, of=lambda haloes: haloes.sums)


@HALO.declare(
    "SurfP",
    ENERGY,
    ".6g",
    "Surface pressure term of Shaw et al.",
    formula="−¼ (1 + f)³ / (1 − f³) times the last shell's Ekin; "
    "f is its inner over its outer radius",
    reference="Shaw et al. 2006, as AHF applies it",
)
def surface_pressure(haloes: HaloBatch) -> Array:
    last_but_one = haloes.last_shell - 1
    f = haloes.shells.radii[last_but_one] / haloes.radius
    energy = haloes.sums.kinetic_energy - haloes.shell_sums().kinetic_energy[last_but_one]
    return 0 - energy * ((1 + f) * (1 + f) * (1 + f)) / (4 * (1 - f * f * f))  # never −0


@HALO.declare("Phi0", "(km/s)**2", ".6g", "Depth of the potential at the centre", formula="−Φ(0)")
def central_depth(haloes: HaloBatch) -> Array:
    return -haloes.curves.central_potential


@HALO.declare(
    "cNFW",
    "",
    ".6g",
    "NFW concentration from Vmax; -1 if there is none",
    formula="The root of 0.216 c / (ln(1 + c) − c / (1 + c)) = Vmax² R / (G M)",
    reference="Prada et al. 2012, MNRAS 423, 3018",
)
def concentration(haloes: HaloBatch) -> Array:
    return haloes.curves.concentration


@_SPECIES.declare("n", "", "d", "Number of members")
def species_count(species: Species) -> Array:
    return species.sums.npart


@_SPECIES.declare("M", MASS, ".6g", "Mass", formula="Σ m")
def species_mass(species: Species) -> Array:
    return species.sums.mass


def _labelled(suffix: str, words: str) -> Callable[[Column], Column]:
    return lambda column: replace(
        column, name=f"{column.name}_{suffix}", meaning=f"{column.meaning} ({words})"
    )


_SPECIES.include(SPIN, of=lambda species: species)
_SPECIES.include(SHAPE, of=lambda species: species.axes)
_SPECIES.include(ENERGIES, of=lambda species: species.sums)
BARYONS.include(_SPECIES, of=lambda haloes: haloes.gas, change=_labelled("gas", "gas"))
BARYONS.include(_SPECIES, of=lambda haloes: haloes.stars, change=_labelled("star", "stars"))


def _declare_metals(name: str, words: str, field: Field) -> None:
    @METALS.declare(
        name,
        "",
        ".6e",
        f"Mean metallicity of the {words}, subhaloes' included",
        formula="Σ m Z / Σ m, where Z is the mass fraction of metals",
        needs=(GAS_METALS, STAR_METALS),  # both or neither, or they would not be at AHF's numbers
    )
    def mean_metallicity(haloes: HaloBatch) -> Array:
        return haloes.selection.mean_of(field)


_declare_metals("mean_z_gas", "gas", GAS_METALS)
_declare_metals("mean_z_star", "stars", STAR_METALS)
