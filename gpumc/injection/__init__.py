"""Particles that enter a domain from a gas outside, for particle-in-cell and rarefied-gas codes."""

from gpumc.injection._gas import Gas, Maxwellian, Particles
from gpumc.injection._injector import Injected, Injector
from gpumc.injection._tables import Gridded, Separable

__all__ = ["Gas", "Gridded", "Injected", "Injector", "Maxwellian", "Particles", "Separable"]
