"""`gpumc thickness`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from gpumc._base.errors import InputError
from gpumc._cli import options
from gpumc._cli.options import flag

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def thickness(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A nuclide (Ir-192), an energy (662keV), a tube (100kVp) or a spectrum's file.",
        ),
    ],
    material: Annotated[
        str, typer.Argument(metavar="MATERIAL", help="A name of NIST's or PNNL's: lead, steel.")
    ],
    goal: Annotated[
        str | None, flag("GOAL", "A dose rate (7.5uSv/h), or a transmission (1e-3).", "--goal")
    ] = None,
    activity: Annotated[str | None, flag("BQ", "Of the nuclide: 37GBq, 1Ci or 3.7e10.")] = None,
    cutoff: Annotated[float | None, flag("KEV", "Leave out the nuclide's softer lines.")] = None,
    distance: Annotated[
        float | None, flag("CM", "From the source to the place to protect.")
    ] = None,
    unshielded: Annotated[
        str | None, flag("RATE", "The dose rate there with no shield, in place of --distance.")
    ] = None,
    density: Annotated[float | None, flag("G/CM3", "In place of the material's own.")] = None,
    filters: options.Filters = None,
    score: Annotated[
        str | None,
        flag("NAME", "ambient_dose, effective_dose or air_kerma. [default: by the unit]"),
    ] = None,
    irradiation: Annotated[str | None, flag("SIDE", "Of an effective dose. [default: AP]")] = None,
    thicknesses: Annotated[
        str | None, flag("LIST", "In cm, such as 1,2,5. [default: even steps to the goal]")
    ] = None,
    precision: Annotated[float, flag("R", "The relative error of each transmission.")] = 0.01,
    output: Annotated[
        Path | None, flag("PLOT.png", "Draw the curve: .png, .pdf or .svg.", "--output", "-o")
    ] = None,
    seed: options.Seed = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
) -> None:
    """Find how thick a shield must be.

    It prints the transmission of a broad beam through a slab against thickness, and the thickness
    that meets --goal.
    """
    from gpumc._formats.output import atomic_write, require_writable
    from gpumc._protection.thickness import shield_thickness

    if output is not None:
        if output.suffix.lower() not in _PLOT_SUFFIXES:
            raise InputError(f"{output}: a plot's name ends in {', '.join(_PLOT_SUFFIXES)}")
        require_writable(output)
    choices: dict[str, Any] = {"score": score, "irradiation": irradiation, "backend": backend}
    curve = shield_thickness(
        _source(source, filters or [], cutoff),
        material,
        _number_or_text(goal),
        activity=_number_or_text(activity),
        distance=distance,
        unshielded=unshielded,
        density=density,
        thicknesses=None if thicknesses is None else _lengths(thicknesses),
        precision=precision,
        seed=seed,
        threads=threads,
        **choices,
    )
    print(curve)
    if output is not None:
        with atomic_write(output) as draft:
            curve.plot().savefig(draft, format=output.suffix[1:].lower(), dpi=120)
        print(f"wrote {output}")


def _source(text: str, filters: list[str], cutoff: float | None) -> str | float | dict[str, Any]:
    if cutoff is not None and not filters:
        return {"nuclide": text, "cutoff": cutoff}
    if cutoff is not None:
        raise InputError("--cutoff goes with a nuclide, and --filter with a tube")
    if tube := re.fullmatch(rf"({_NUMBER}) ?kVp?", text, re.IGNORECASE):
        return {"kvp": float(tube[1])} | (
            {"filters": options.filters_of(filters)} if filters else {}
        )
    if filters:
        raise InputError("--filter goes with a tube, such as 100kVp")
    if line := re.fullmatch(rf"({_NUMBER}) ?(keV|MeV)?", text):
        return float(line[1]) * (1000 if line[2] == "MeV" else 1)
    return {"spectrum": text} if Path(text).suffix or "/" in text else text


def _number_or_text(text: str | None) -> float | str | None:
    return float(text) if text and re.fullmatch(_NUMBER, text) else text


def _lengths(text: str) -> list[float]:
    if not re.fullmatch(rf"{_NUMBER}(, ?{_NUMBER})*", text):
        raise InputError(f"--thicknesses takes lengths in cm, such as 1,2,5; got {text!r}")
    return [float(length) for length in text.split(",")]
