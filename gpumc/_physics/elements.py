"""Photon data of the elements: XCOM's cross sections, and xraylib's atomic data.

XCOM is NIST Standard Reference Database 8 (Berger, Hubbell et al.). Form factors and scattering
functions come from xraylib: Schoonjans et al., Spectrochim. Acta B 66, 776 (2011).
"""

import functools
from collections.abc import Mapping
from importlib import resources
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

HEAVIEST = 98  # Californium is the last element with form factors.
ELECTRON_MASS = 510.99895  # keV

_BARNS_PER_MOLE = 0.602214076  # Avogadro's number times one barn, in cm²/mol.
_EDGE_GAP = 2e-4  # keV; XCOM gives an edge as two rows 0.1 eV apart
# xraylib has no scattering function below this momentum transfer, in 1/Å.
_LEAST_TRANSFER = 1.001e-3

_ELEMENT_NAMES = """
    hydrogen helium lithium beryllium boron carbon nitrogen oxygen fluorine neon sodium magnesium
    aluminium silicon phosphorus sulfur chlorine argon potassium calcium scandium titanium vanadium
    chromium manganese iron cobalt nickel copper zinc gallium germanium arsenic selenium bromine
    krypton rubidium strontium yttrium zirconium niobium molybdenum technetium ruthenium rhodium
    palladium silver cadmium indium tin antimony tellurium iodine xenon caesium barium lanthanum
    cerium praseodymium neodymium promethium samarium europium gadolinium terbium dysprosium holmium
    erbium thulium ytterbium lutetium hafnium tantalum tungsten rhenium osmium iridium platinum gold
    mercury thallium lead bismuth polonium astatine radon francium radium actinium thorium
    protactinium uranium neptunium plutonium americium curium berkelium californium
"""
_OTHER_SPELLINGS = {"cesium": "caesium", "aluminum": "aluminium", "sulphur": "sulfur"}

# Atomic weights in g/mol, by atomic number. xraylib rounds its own to two decimals, which is an
# error of 0.2 % for hydrogen.
_ATOMIC_WEIGHTS = """
    1.00794 4.002602 6.941 9.012182 10.811 12.011 14.00674 15.9994 18.998403 20.1797 22.989768
    24.305 26.981539 28.0855 30.973762 32.066 35.4527 39.948 39.0983 40.078 44.95591 47.88 50.9415
    51.9961 54.93805 55.847 58.9332 58.69 63.546 65.39 69.723 72.61 74.92159 78.96 79.904 83.8
    85.4678 87.62 88.90585 91.224 92.90638 95.94 97.9072 101.07 102.9055 106.42 107.8682 112.411
    114.82 118.71 121.75 127.6 126.90447 131.29 132.90543 137.327 138.9055 140.115 140.90765
    144.24 144.9127 150.36 151.965 157.25 158.92534 162.5 164.93032 167.26 168.93421 173.04
    174.967 178.49 180.9479 183.85 186.207 190.2 192.22 195.08 196.96654 200.59 204.3833 207.2
    208.98037 208.9824 209.9871 222.0176 223.0197 226.0254 227.0278 232.0381 231.03588 238.0289
    237.0482 239.0522 243.0614 247.0703 247.0703 251.0796
"""


class CrossSections(NamedTuple):
    """The cross section of each process, in cm²/g."""

    rayleigh: np.ndarray
    compton: np.ndarray
    photoelectric: np.ndarray
    pair: np.ndarray


def atomic_weight(z: int) -> float:
    return float(_ATOMIC_WEIGHTS.split()[z - 1])


@functools.cache
def atomic_numbers() -> Mapping[str, int]:
    """The atomic number of each chemical symbol, up to the heaviest element that has data."""
    import xraylib

    return MappingProxyType({xraylib.AtomicNumberToSymbol(z): z for z in range(1, HEAVIEST + 1)})


def symbol_named(name: str) -> str | None:
    """The chemical symbol of the element with this English name, in any case."""
    symbols = dict(zip(_ELEMENT_NAMES.split(), atomic_numbers(), strict=True))
    return symbols.get(_OTHER_SPELLINGS.get(name.lower(), name.lower()))


@functools.cache
def _xcom() -> tuple[np.ndarray, np.ndarray]:
    with (resources.files("gpumc") / "_data" / "xcom.npz").open("rb") as file:
        archive = np.load(file)
        return archive["table"], archive["start"]


def _rows(z: int) -> np.ndarray:
    """XCOM's table for an element.

    Each row holds an energy in keV, then the coherent, incoherent, photoelectric, nuclear pair and
    triplet cross sections in cm²/g.
    """
    table, start = _xcom()
    return table[start[z - 1] : start[z]] * [1e-3, *[_BARNS_PER_MOLE / atomic_weight(z)] * 5]


def _edge_rows(rows: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(rows[:, 0]) < _EDGE_GAP) + 1


def absorption_edges(z: int) -> np.ndarray:
    """The edges in keV, rounded to float32. The energy of an edge belongs to the side above it."""
    rows = _rows(z)
    return rows[_edge_rows(rows), 0].astype(np.float32)


def edge_shares(z: int) -> np.ndarray:
    """The share of the photoelectric absorption just above each edge that its own shell takes."""
    rows = _rows(z)
    above = _edge_rows(rows)
    return 1 - rows[above - 1, 3] / rows[above, 3]


def _log_log(x: np.ndarray, y: np.ndarray, at: np.ndarray, *, smooth: bool) -> np.ndarray:
    from scipy.interpolate import CubicSpline, PchipInterpolator

    if len(x) == 1:
        return np.full(at.shape, y[0])
    curve = CubicSpline if smooth else PchipInterpolator
    return np.exp(curve(np.log(x), np.log(y))(np.log(at)))


def cross_sections(z: int, energies: np.ndarray) -> CrossSections:
    """Interpolate XCOM by log-log cubics, none of which spans an edge or a threshold."""
    rows = _rows(z)
    edge_rows = _edge_rows(rows)
    plain = np.delete(rows, edge_rows, axis=0)
    rayleigh, compton = (
        _log_log(plain[:, 0], plain[:, column], energies, smooth=False) for column in (1, 2)
    )
    photoelectric = np.empty(len(energies))
    shells = np.searchsorted(absorption_edges(z), energies, side="right")
    for shell, span in enumerate(np.split(rows, edge_rows)):
        inside = shells == shell
        above_k = shell == len(edge_rows)
        photoelectric[inside] = _log_log(span[:, 0], span[:, 3], energies[inside], smooth=above_k)
    pair = np.zeros(len(energies))
    for column, threshold in (4, 2 * ELECTRON_MASS), (5, 4 * ELECTRON_MASS):
        # The cross section is smooth once the cube of its rise from the threshold is divided out.
        known, above = rows[rows[:, column] > 0], energies > threshold
        flattened = known[:, column] / (1 - threshold / known[:, 0]) ** 3
        rise = (1 - threshold / energies[above]) ** 3
        pair[above] += rise * _log_log(known[:, 0], flattened, energies[above], smooth=False)
    return CrossSections(rayleigh, compton, photoelectric, pair)


def binding_functions(z: int, transfers: np.ndarray) -> np.ndarray:
    """The incoherent scattering function S and the squared form factor F², at sin(θ/2)/λ in 1/Å."""
    import xraylib

    known = np.maximum(transfers, _LEAST_TRANSFER).tolist()
    return np.array([(xraylib.SF_Compt(z, x), max(xraylib.FF_Rayl(z, x), 0) ** 2) for x in known]).T
