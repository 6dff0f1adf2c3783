"""`shield_thickness`: transmission against thickness, and the thickness that meets a goal."""

import math
import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np

from gpumc._base.arguments import finite_array
from gpumc._base.errors import GpumcWarning, InputError, TransportError
from gpumc._base.types import BackendName, Table, VectorLike
from gpumc._model.material import Material
from gpumc._model.source import Source
from gpumc._model.spectrum import Spectrum
from gpumc._model.tally import Irradiation
from gpumc._protection import question
from gpumc._protection.slab import Beam, Slab
from gpumc._protection.transmission import Transmission
from gpumc._run.precision import Precision
from gpumc.statistics import Estimate

_DEFAULT_DEPTH = 1e-4  # With no goal, the curve goes on to this transmission.
_STEPS = 5  # to the thickness that a narrow beam would need
_MOST_STEPS = 60
_MOST_REFINEMENTS = 6
_CLOSE = 0.05  # A run this near to the goal, in the logarithm of transmission, ends the search.
_DEEPEST = 1e-24  # Single-precision weights hold no smaller uncollided transmission.
_SOFT_ENERGY = 20.0  # keV; a capsule or a vial stops most photons below it
_NOTABLE_SHARE = 0.1

# The transmission and its standard error, by thickness in cm.
_Curve = dict[float, tuple[float, float]]


def shield_thickness(
    source: str | float | Spectrum | Table | Source | Sequence[Source],
    material: str | Material | Table,
    goal: float | str | None = None,
    *,
    activity: float | str | None = None,
    distance: float | None = None,
    unshielded: str | None = None,
    density: float | None = None,
    score: Literal["ambient_dose", "effective_dose", "air_kerma"] | None = None,
    irradiation: Irradiation | None = None,
    thicknesses: VectorLike | None = None,
    precision: float = 0.01,
    seed: int | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
) -> Transmission:
    """Simulate a shield at several thicknesses, and find the one that meets a goal.

    A broad parallel beam falls squarely on a slab, and the dose is scored just behind it, with all
    that the slab scatters. Nothing else scatters or absorbs: there is no room, air or capsule.

    Parameters
    ----------
    source : str, float, Spectrum, dict, Source or sequence of Source
        A nuclide's name, an energy in keV, a spectrum, or sources. Sources count with their spectra
        and strengths, and their positions are not used.
    material : str, Material or dict
        The shield. A name is one of NIST's, or else one of PNNL's.
    goal : float or str, optional
        The transmission to reach, such as 0.001. If the unshielded dose rate is known, the goal is
        a dose rate with its unit instead, such as "7.5 uSv/h".
    activity : float or str, optional
        The nuclide's activity in Bq, or with a unit as in "37 GBq". It needs `distance`.
    distance : float, optional
        The distance in cm from the source to the place to protect. The unshielded dose rate then
        follows from the inverse square law.
    unshielded : str, optional
        The dose rate there with no shield, such as "2 mGy/h", in place of `distance`.
    density : float, optional
        The shield's density in g/cm³, in place of the material's own.
    score : {"ambient_dose", "effective_dose", "air_kerma"}, optional
        The quantity. The default is air kerma if a dose rate is given in Gy, and else ambient dose.
    irradiation : {"AP", "PA", "LLAT", "RLAT", "ROT", "ISO"}, optional
        The irradiation of an effective dose, as in `Tally`.
    thicknesses : array_like, optional
        The thicknesses to simulate, in cm. By default they go in even steps to the goal, or to a
        transmission of 1e-4.
    precision : float, default 0.01
        The relative standard error of each transmission.
    seed : int, optional
        The seed. By default one is drawn, and recorded in the result.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute.
    threads : int, optional
        The number of threads of the native backend.

    Returns
    -------
    Transmission
        The curve, and the thickness that meets the goal. Errors are statistical only.

    Raises
    ------
    InputError
        If an argument is invalid, or the goal is a transmission below 1e-15.

    Examples
    --------
    >>> lead = gpumc.shield_thickness(
    ...     "F-18", "lead", "7.5 uSv/h", activity="1 GBq", distance=100, precision=0.02, seed=1
    ... )
    >>> if lead.thickness is not None:  # there is one whenever a goal is given
    ...     print(f"{lead.thickness.mean:.0f} cm")
    2 cm
    """
    sources = question.as_sources(source, activity)
    shield = question.as_material(material, density)
    tally = question.as_tally(score, irradiation, {"goal": goal, "unshielded": unshielded})
    total = sum(each.strength for each in sources)
    beams = [Beam(each.energy, each.strength / total) for each in sources if each.energy]
    settings = {"precision": Precision(precision), "backend": backend, "threads": threads}
    slab = Slab(beams, shield, tally, settings | {"seed": seed})
    rate = question.unshielded_rate(sources, slab.dose_per_fluence, distance, unshielded)
    allowed = question.allowed_transmission(goal, rate)

    curve: _Curve = {0.0: (1.0, 0.0)}
    if thicknesses is not None:
        curve |= {each: slab.transmission(each) for each in _checked(thicknesses, slab)}
    is_needed = allowed is not None and allowed < 1
    if thicknesses is None or is_needed:
        _extend(curve, slab, allowed if allowed and is_needed else _DEFAULT_DEPTH)
    needed = None
    if allowed is not None:
        needed = _solve(curve, slab, allowed) if is_needed else Estimate(0.0, 0.0)

    cautions = [*slab.warnings, *_soft_lines(slab)]
    for caution in cautions:
        warnings.warn(caution, GpumcWarning, stacklevel=2)
    notes = [note.text for beam in beams for note in beam.spectrum.file_notes]
    notes += [note.text for note in shield.file_notes]
    name = material if isinstance(material, str) else "a shield"
    assert slab.seed is not None
    return Transmission(
        np.array(sorted(curve)),
        Estimate(*np.transpose([curve[each] for each in sorted(curve)])),
        needed,
        allowed,
        rate,
        slab.seed,
        tuple(dict.fromkeys([*notes, *cautions])),
        _title=f"{question.describe_sources(sources, distance)}, behind {name} "
        f"({shield.density:.4g} g/cm³)",
        _tally=tally,
    )


def _checked(thicknesses: VectorLike, slab: Slab) -> list[float]:
    values = np.unique(finite_array(thicknesses, "thicknesses"))
    if not values.any() or values[0] < 0:
        raise InputError("thicknesses must be one or more positive lengths, in cm")
    if slab.uncollided(values[-1]).sum() < _DEEPEST:
        raise InputError(
            f"thicknesses: less than {_DEEPEST:g} gets through {values[-1]:g} cm unscattered, "
            "which is too deep to simulate; they are in cm, not mm"
        )
    return values[values > 0].tolist()


def _extend(curve: _Curve, slab: Slab, transmission: float) -> None:
    """Add round thicknesses in even steps, until one transmits less than this."""
    rough = slab.narrow_beam_thickness(transmission) / _STEPS
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * min((1, 2, 2.5, 5, 10), key=lambda digit: abs(math.log(digit * power / rough)))
    for _ in range(_MOST_STEPS):
        if curve[deepest := max(curve)][0] < transmission:
            return
        # Soft lines make the narrow beam's first steps tiny, so steps grow with the depth.
        stride = step * max(1, round(deepest / step / 10))
        thickness = float(f"{deepest + stride:.6g}")
        curve[thickness] = slab.transmission(thickness)
    raise TransportError(f"{max(curve):g} cm still transmits more than {transmission:g}")


def _solve(curve: _Curve, slab: Slab, goal: float) -> Estimate:
    """Simulate at the interpolated thickness until a run is close, and correct that run's miss."""
    marched = dict(curve)
    for _ in range(_MOST_REFINEMENTS):
        thin, thick = _bracket(curve, goal)
        fraction = math.log(curve[thin][0] / goal) / math.log(curve[thin][0] / curve[thick][0])
        guess = float(f"{thin + max(fraction, 1e-3) * (thick - thin):.4g}")
        value, error = curve[guess] = slab.transmission(guess)
        if abs(math.log(value / goal)) < _CLOSE + 2 * error / value:
            break
    # The slope is taken over a whole step, where noise does not rule it.
    thin, thick = _bracket(marched, goal)
    slope = math.log(marched[thin][0] / marched[thick][0]) / (thick - thin)
    correction = math.log(value / goal) / slope
    # The slope at the goal may differ from the step's mean, so half the correction counts as error.
    return Estimate(max(guess + correction, 0.0), math.hypot(error / value / slope, correction / 2))


def _bracket(curve: _Curve, goal: float) -> tuple[float, float]:
    """The thickest slab that transmits the goal or more, and the next one."""
    thin = max(thickness for thickness, (value, _) in curve.items() if value >= goal)
    return thin, min(thickness for thickness in curve if thickness > thin)


def _soft_lines(slab: Slab) -> list[str]:
    share = slab.uncollided(0)[slab.energies < _SOFT_ENERGY].sum()
    if share < _NOTABLE_SHARE or not any(beam.spectrum.nuclide for beam in slab.beams):
        return []
    return [
        f"lines under {_SOFT_ENERGY:g} keV give {100 * share:.0f} % of the unshielded dose, which "
        "makes the transmission look low; if a capsule stops them, give the nuclide a cutoff"
    ]
