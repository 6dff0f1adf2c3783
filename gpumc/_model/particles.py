"""The kinds of particle in a problem that has no groups."""

from typing import Annotated, Literal, TypeAlias

from gpumc._model.base import choice

ParticleName: TypeAlias = Literal["photon", "electron", "positron"]
Particle = Annotated[ParticleName, choice(ParticleName)]

CHARGES: dict[ParticleName, int] = {"photon": 0, "electron": -1, "positron": 1}
