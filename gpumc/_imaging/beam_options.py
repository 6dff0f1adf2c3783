"""The words and files with which the imaging commands name a bow-tie and a heel."""

from pathlib import Path

from gpumc._base.errors import InputError
from gpumc._formats.files import PathLike
from gpumc._model.base import is_path
from gpumc._model.beam_filter import BeamFilter, BowtieName, Heel
from gpumc._physics.tube import CT_ANODE_ANGLE


def bowtie_of(option: PathLike | BeamFilter | None) -> BeamFilter | BowtieName | None:
    """The `bowtie` of a source, from "body", "head", "none" or a file."""
    if option is None or option == "none":
        return None
    if option in ("body", "head"):
        return "body" if option == "body" else "head"
    return _table(option, "bowtie", "body, head, none")


def heel_of(
    option: PathLike | Heel | BeamFilter | None, anode_angle: float | None
) -> BeamFilter | Heel | None:
    """The `heel` of a source whose `up` is +z, from the anode's side, "none" or a file."""
    if option is None or option == "none":
        return None
    if option in ("head", "feet"):
        angle = CT_ANODE_ANGLE if anode_angle is None else anode_angle
        return Heel(angle, "up" if option == "head" else "down")
    return option if isinstance(option, Heel) else _table(option, "heel", "head, feet, none")


def require_file(option: object, name: str, words: str) -> PathLike:
    """An option that is none of its words must name a file."""
    if not (is_path(option) and Path(option).exists()):
        raise InputError(f"{name} must be {words} or a file; there is no file {str(option)!r:.200}")
    return option


def _table(option: object, name: str, words: str) -> BeamFilter:
    if isinstance(option, BeamFilter):
        return option
    return BeamFilter(table=require_file(option, name, words))
