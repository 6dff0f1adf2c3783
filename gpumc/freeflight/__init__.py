"""Free flights along a ray through any Σ(x), for the study of tracking schemes."""

from gpumc.freeflight._flights import Flights
from gpumc.freeflight._profiles import Piecewise
from gpumc.freeflight._schemes import Direct, Ideal, Woodcock
from gpumc.freeflight._tracking import Scheme

__all__ = ["Direct", "Flights", "Ideal", "Piecewise", "Scheme", "Woodcock"]
