"""The built-in bow-tie filters, and the heel of a tungsten anode."""

from types import MappingProxyType

import numpy as np

from gpumc._formats.frame import MM_PER_CM

# The equivalent aluminium in mm at each degree of fan angle, from 0. These are the large filter of
# a GE Revolution CT at 120 kV and its small one at 80 kV, as measured by Yang, Ruan, Li and Liu,
# Data in Brief 25, 104261 (2019), CC BY 4.0.
BOWTIES = MappingProxyType({
    "body": (7.78, 7.79, 7.81, 7.89, 8.26, 9.26, 10.62, 12.39, 14.89, 17.77, 20.93, 24.54,
             28.35, 32.47, 35.62, 36.48, 37.04, 37.61, 38.12, 38.66, 39.28, 39.85, 39.23),
    "head": (4.06, 4.17, 4.71, 5.73, 7.23, 9.26, 11.55, 14.17, 17.46, 20.89, 24.49, 26.89,
             27.46, 27.83, 28.22, 28.53, 28.95, 29.47, 29.83, 30.25, 30.77, 31.2, 30.73),
})  # fmt: skip

HIGHEST_HEEL_KVP = 300.0

# These were fitted to SpekPy's air kerma off the axis, at 30 to 150 kV and anodes of 6 to 20°.
_DEPTH_AT_100_KV = 3.87e-3  # mm
_VOLTAGE_EXPONENT = 1.69
_SLANT_EXPONENT = 0.747
_SHALLOWING = 0.457


def heel_path(kvp: float, anode_angle: float, toward_anode: np.ndarray) -> np.ndarray:
    """The effective mm of tungsten that rays cross, at angles in degrees from the central ray.

    It grows more slowly than the slant, since the photons that still leave start less deep.
    """
    depth = _DEPTH_AT_100_KV * (kvp / 100) ** _VOLTAGE_EXPONENT
    return depth / np.sin(np.radians(anode_angle - toward_anode)) ** _SLANT_EXPONENT


def heel_attenuation(kvp: float, anode_angle: float, tungsten: np.ndarray) -> np.ndarray:
    """The effective coefficient along that path, from tungsten's own. Both are in 1/cm.

    The photons that tungsten absorbs most leave the anode from less deep.
    """
    central = heel_path(kvp, anode_angle, np.zeros(1)) / MM_PER_CM
    return tungsten / (1 + _SHALLOWING * tungsten * central)
