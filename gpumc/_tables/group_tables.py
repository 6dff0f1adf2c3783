"""Multigroup cross sections as the tables of kernels/physics/group_collision.h."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_BINS, require_memory
from gpumc._kernel.abi import Groups
from gpumc._model.material import Material
from gpumc._tables.choices import alias_entries
from gpumc._tables.physics import Physics

_MOST_FISSION_PARTICLES = 1000


@dataclass(frozen=True, eq=False)
class GroupPhysics(Physics):
    # The cross sections behind the scores "fission" and "nu_fission", by those names.
    reactions: dict[str, np.ndarray] = field(default_factory=dict)


def group_physics(materials: Sequence[Material], speeds: np.ndarray | None) -> Physics:
    groups = materials[0].groups
    entries = len(materials) * groups**2
    if 2 * entries > MAX_BINS:
        raise InputError(f"materials × groups² is {entries:,}; the limit is {MAX_BINS // 2:,}")
    require_memory(64 * entries, "the table of scattering matrices")

    def by_material(key: str, absent: float) -> np.ndarray:
        given = [getattr(material, key) for material in materials]
        return np.array([np.full(groups, absent) if row is None else row for row in given])

    total = by_material("total", 0.0)
    absorption = np.array([material._absorption() for material in materials])
    cosines = np.array([material._mean_cosine() for material in materials])
    births = by_material("nu_fission", 0.0)
    fission_yield = np.divide(births, absorption, out=np.zeros_like(births), where=births > 0)
    if fission_yield.max() > _MOST_FISSION_PARTICLES:
        raise InputError(
            f"nu_fission is {fission_yield.max():.0f} times the absorption; "
            "total must include fission"
        )
    return GroupPhysics(
        reactions={"fission": by_material("fission", 0.0), "nu_fission": births},
        total=total,
        absorption=absorption,
        slowness=np.zeros(groups) if speeds is None else 1 / speeds,
        typical_spectrum=np.ones(groups),
        groups=Groups(
            capture=np.divide(absorption, total, out=np.ones_like(total), where=total > 0),
            outgoing=alias_entries(by_material("scatter", 0.0)),
            mean_cosine=cosines if cosines.any() else None,
            is_p1=np.array([material.scatter_p1 is not None for material in materials]),
            fission_yield=fission_yield if births.any() else None,
            spectrum=alias_entries(by_material("chi", 1.0)),
        ),
    )
