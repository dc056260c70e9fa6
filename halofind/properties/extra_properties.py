"""A halo's columns beyond AHF's. A new one goes at the end of this file."""

from __future__ import annotations

from typing import TYPE_CHECKING

from halofind.properties.declaration import LENGTH, MASS, Properties
from halofind.support.arrays import Array

if TYPE_CHECKING:  # readers of catalogues import this module, and need none of the stages
    from halofind.properties.batch import HaloBatch

EXTRA: Properties[HaloBatch] = Properties(
    "Haloes, in HDF5 and CSV or with `--extra-columns`", when=lambda haloes: haloes.extra_columns
)
# Properties that are wanted on another condition make a further group here.
EXTRA_GROUPS = (EXTRA,)


def overdensity_properties(name: str) -> Properties[HaloBatch]:
    """Mass and radius for a definition such as 200c, 200m or virial.

    These are the members' values. `masses.py` replaces them once the field haloes are known.
    """
    group: Properties[HaloBatch] = Properties(EXTRA.title, EXTRA.when)
    density = f"{name[:-1]} times {'critical' if name.endswith('c') else 'mean'} density"
    paper = ""
    if name == "virial":
        density, paper = "the virial density of Bryan & Norman", "Bryan & Norman 1998, ApJ 495, 80"

    @group.declare(
        f"M{name}",
        MASS,
        ".6g",
        f"Mass of the sphere with {density}",
        formula="For a field halo, all particles in the sphere, bound or not; for a subhalo, its "
        "members. 0 if it is nowhere that dense",
        reference=paper,
    )
    def mass(haloes: HaloBatch) -> Array:
        return haloes.overdensity_spheres.masses[:, haloes.settings.mass_names.index(name)]

    @group.declare(
        f"R{name}",
        LENGTH,
        ".5f",
        f"Radius of the sphere with {density}",
        formula=f"∛(3 M{name} / (4π ρ)), where ρ is that density",
    )
    def radius(haloes: HaloBatch) -> Array:
        index = haloes.settings.mass_names.index(name)
        return haloes.kpc * haloes.overdensity_spheres.radii[:, index]

    return group


@EXTRA.declare(
    "Rhalf",
    LENGTH,
    ".5f",
    "Radius that holds half of the members' mass",
    formula="The radius of the member with which M(<r) reaches M / 2",
)
def half_mass_radius(haloes: HaloBatch) -> Array:
    return haloes.kpc * haloes.curves.half_mass_radius


@EXTRA.declare(
    "mbp_id",
    "",
    "d",
    "Particle ID of the most bound member",
    formula="The member with the least ½ |v − V + H x|² + u + Φ(r), where V = Σ m v / M",
    unsigned=True,
)
def most_bound_id(haloes: HaloBatch) -> Array:
    return haloes.lists.particles.ids[haloes.curves.most_bound]
