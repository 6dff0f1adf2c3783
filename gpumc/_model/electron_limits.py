"""What each treatment of electrons cannot do, with the reason."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gpumc._model.base import KeyedError

if TYPE_CHECKING:
    from gpumc._model.problem import Problem

_TRANSPORT = 'electrons = "transport"'
_KERMA = 'score = "kerma"'


def need_transport(problem: "Problem") -> list[str]:
    """The keys that name electrons or positrons."""
    sources = (f"sources[{n}]" for n, source in enumerate(problem.sources) if source._charge)
    tallies = (f"tallies.{name}" for name, tally in problem.tallies.items() if tally._charge)
    return [f"{key}.particle" for key in (*sources, *tallies)]


def pulse_heights(problem: "Problem") -> list[str]:
    return [name for name, tally in problem.tallies.items() if tally.score == "pulse_height"]


def against_transport(problem: "Problem") -> Iterator[KeyedError]:
    if problem.bias is not None and problem.bias.given().keys() - {"majorant"}:
        yield KeyedError(
            "bias",
            f"{_TRANSPORT} is analog, since electrons have no weights; photons in a shield can be "
            'biased under electrons = "bremsstrahlung"',
        )
    if problem.geometry.interpolation == "trilinear":
        yield KeyedError(
            "geometry.interpolation", f"under {_TRANSPORT}, each voxel must have one density"
        )
    for name, tally in problem.tallies.items():
        key = f"tallies.{name}"
        if tally.score not in ("energy", "dose"):
            continue
        if tally.estimator == "track":
            yield KeyedError(
                f"{key}.estimator",
                f"the tracks of photons give kerma, which under {_TRANSPORT} is not what is "
                f"deposited; leave this out, or give {_KERMA}",
            )
        if getattr(tally, "smooth", None) is not None:
            yield KeyedError(
                f"{key}.smooth", f"smooths kerma, which under {_TRANSPORT} is not the dose"
            )
        if tally.energy is not None:
            yield KeyedError(
                f"{key}.energy",
                f"under {_TRANSPORT}, a deposit has no photon whose energy it could be binned by; "
                f"{_KERMA} has",
            )


def _twice_annihilated(problem: "Problem") -> Iterator[KeyedError]:
    spectra = [source.energy for source in problem.sources]
    followed = {each.nuclide for each in spectra if each and each.particle == "positron"}
    for index, each in enumerate(spectra):
        if each and each.nuclide in followed and each.particle == "photon" and each.annihilation:
            yield KeyedError(
                f"sources[{index}].energy",
                f"the positrons of {each.nuclide} are a source too, so their annihilation would "
                "count twice; give annihilation = false here",
            )


def faults_of(problem: "Problem", mode: str) -> Iterator[KeyedError]:
    """Under "auto" there are none, unless a source or a tally has electrons."""
    asking = need_transport(problem)
    if problem.groups:
        if problem.physics and problem.physics.given() not in ({}, {"electrons": "local"}):
            yield KeyedError("physics", "is for photon problems, and this one has groups")
        yield from (KeyedError(key, "is for photon problems, not for groups") for key in asking)
    elif mode == "transport" or (mode == "auto" and asking):
        yield from against_transport(problem)
        yield from _twice_annihilated(problem)
    elif asking:
        yield KeyedError(asking[0], f"needs {_TRANSPORT}: under {mode!r} no electron moves")
    elif mode == "bremsstrahlung":
        for name in pulse_heights(problem):
            yield KeyedError(
                f"tallies.{name}",
                "a pulse height needs each history to be right, and thick-target bremsstrahlung "
                f"keeps only means; give {_TRANSPORT}",
            )
