"""The columns of the radial profiles. Those of `PROFILE` and `BARYON_PROFILE` are AHF's."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from halofind.particles import GAS, STAR
from halofind.properties.declaration import (
    ANGULAR_MOMENTUM,
    ENERGY,
    LENGTH,
    MASS,
    SPEED,
    Properties,
)
from halofind.properties.families import ENERGIES, SHAPE
from halofind.support.arrays import Array, ratio_or_zero

if TYPE_CHECKING:  # readers of catalogues import this module, and need none of the stages
    from halofind.properties.batch import ShellBatch

PROFILE: Properties[ShellBatch] = Properties("Profiles")
BARYON_PROFILE: Properties[ShellBatch] = Properties(
    "Profiles, with gas or stars", when=lambda shells: shells.haloes.has_baryons
)
PHASE_SPACE: Properties[ShellBatch] = Properties(
    "Profiles, with `--phase-space-profiles`",
    when=lambda shells: shells.haloes.settings.phase_space_profiles,
)
PROFILE_GROUPS = (PROFILE, BARYON_PROFILE, PHASE_SPACE)


@PROFILE.declare(
    "r",
    LENGTH,
    ".4f",
    "Outer edge of the bin; negative where not converged",
    formula="Logarithmic bins. Negative out to the last where the relaxation time, "
    "npart / (8 ln npart) · r / vcirc, is less than 0.6 R / vcirc(R)",
    reference="Power et al. 2003, MNRAS 338, 14, as AHF applies it",
)
def signed_radius(shells: ShellBatch) -> Array:
    radii = shells.haloes.kpc * shells.radii
    return np.where(shells.unconverged(radii, circular_velocity(shells)), -radii, radii)


@PROFILE.declare("npart", "", "d", "Members within r")
def member_count(shells: ShellBatch) -> Array:
    return shells.sums.npart


@PROFILE.declare("M_in_r", MASS, ".6e", "Mass within r", formula="M(<r) = Σ m")
def mass(shells: ShellBatch) -> Array:
    return shells.sums.mass


@PROFILE.declare(
    "ovdens",
    "",
    ".2f",
    "Mean density within r over the reference density",
    formula="3 M(<r) / (4π r³ ρ_ref)",
)
def overdensity(shells: ShellBatch) -> Array:
    return shells.sums.mass / shells.haloes.reference_mass(shells.radii)


@PROFILE.declare(
    "dens",
    "",
    ".2f",
    "Density of the shell over the reference density",
    formula="3 ΔM / (4π Δ(r³) ρ_ref)",
)
def density(shells: ShellBatch) -> Array:
    reference = shells.haloes.reference_mass(shells.radii)
    return shells.in_shell(shells.sums.mass) / shells.in_shell(reference)


@PROFILE.declare("vcirc", SPEED, ".2f", "Circular velocity at r", formula="√(G M(<r) / r)")
def circular_velocity(shells: ShellBatch) -> Array:
    return np.sqrt(shells.haloes.recipe.gravity * shells.sums.mass / shells.radii)


@PROFILE.declare("vesc", SPEED, ".6f", "Escape speed at r", formula="√(−2 Φ(r))")
def escape_speed(shells: ShellBatch) -> Array:
    return np.sqrt(-2 * shells.sums.outer_potential)


@PROFILE.declare("sigv", SPEED, ".2f", "Velocity dispersion within r", formula="√(2 Ekin / M(<r))")
def dispersion(shells: ShellBatch) -> Array:
    return np.sqrt(2 * shells.sums.kinetic_energy / shells.sums.mass)


@PROFILE.declare(
    "L{}",
    ANGULAR_MOMENTUM,
    ".4g",
    "Angular momentum within r",
    formula="Σ m x × w",
    components="xyz",
)
def angular_momentum(shells: ShellBatch) -> Array:
    return shells.haloes.physical_mpc * shells.sums.angular_momentum


PROFILE.include(SHAPE, of=lambda shells: shells.haloes.shell_axes)
PROFILE.include(
    ENERGIES, of=lambda shells: shells.sums, change=lambda each: replace(each, text_format=".6e")
)


@BARYON_PROFILE.declare("M_gas", MASS, ".6e", "Gas mass within r")
def gas_mass(shells: ShellBatch) -> Array:
    return shells.haloes.shell_sums(GAS).mass


@BARYON_PROFILE.declare("M_star", MASS, ".6e", "Stellar mass within r")
def stellar_mass(shells: ShellBatch) -> Array:
    return shells.haloes.shell_sums(STAR).mass


@BARYON_PROFILE.declare("U_gas", ENERGY, ".6e", "Thermal energy of the shell", formula="Δ Σ m u")
def thermal_energy(shells: ShellBatch) -> Array:
    return shells.in_shell(shells.sums.thermal_energy)


@PHASE_SPACE.declare(
    "sigv_shell",
    SPEED,
    ".6g",
    "Velocity dispersion of the shell about its mean",
    formula="√⟨|s|²⟩, where s is v + H x less its mean in the shell, and means are by mass",
)
def shell_dispersion(shells: ShellBatch) -> Array:
    return np.sqrt(shells.variances.total)


@PHASE_SPACE.declare(
    "sigv_radial",
    SPEED,
    ".6g",
    "Radial velocity dispersion of the shell",
    formula="√⟨(sᵣ − ⟨sᵣ⟩)²⟩, with sᵣ = s · x / r",
)
def radial_dispersion(shells: ShellBatch) -> Array:
    return np.sqrt(shells.variances.radial)


@PHASE_SPACE.declare(
    "beta",
    "",
    ".6g",
    "Velocity anisotropy of the shell",
    formula="1 − ⟨|s|² − sᵣ²⟩ / (2 sigv_radial²)",
)
def anisotropy(shells: ShellBatch) -> Array:
    variances = shells.variances
    return ratio_or_zero(2 * variances.radial - variances.tangential, 2 * variances.radial)


@PHASE_SPACE.declare(
    "Q",
    "Msun/h (kpc/h)**-3 (km/s)**-3",
    ".6g",
    "Phase-space density: the shell's physical density over sigv_shell cubed",
    formula="ρ / sigv_shell³",
)
def phase_space_density(shells: ShellBatch) -> Array:
    haloes, variance = shells.haloes, shells.variances.total
    per_cubic_kpc = density(shells) * (haloes.reference_density / 1e9)
    physical = per_cubic_kpc / haloes.domain.simulation.scale_factor**3
    return ratio_or_zero(physical, variance * np.sqrt(variance))
