"""The arguments of `project` that name its patient, its beam and its detector, as their objects."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from gpumc._base.errors import InputError
from gpumc._imaging.beam_options import bowtie_of, heel_of
from gpumc._imaging.ct_exposure import _geometry, _regions
from gpumc._imaging.phantom import torso_organs
from gpumc._imaging.projection.gantry import Gantry
from gpumc._model.base import Model, at_key, is_path
from gpumc._model.geometry import Geometry
from gpumc._model.regions import Regions
from gpumc._model.spectrum import Spectrum, as_spectrum
from gpumc._model.tally import Tally
from gpumc._storage.problem_file import load

Part = TypeVar("Part", bound=Model)

_USUAL_KVP = 120.0


def patient_of(ct: Any, phantom: bool, series: str | None, calibration: Any) -> Geometry:
    if (ct is None) != bool(phantom):
        raise InputError("give either a CT scan or the phantom")
    if is_path(ct) and Path(ct).suffix.lower() == ".toml":
        ct = load(ct).geometry
    geometry = _geometry(ct, series, calibration)
    if geometry._media.groups:
        raise InputError("a projection needs materials for photons, not multigroup ones")
    if geometry.reflective:
        raise InputError("a projection cannot be made through reflective faces")
    return geometry


def beam_of(
    gantry: Gantry, kvp: Any, anode_angle: Any, filters: Any, spectrum: Any, bowtie: Any, heel: Any
) -> dict[str, Any]:
    """The arguments of a `Source` that are the same in every view."""
    shaping = {"bowtie": bowtie_of(bowtie), "heel": heel_of(heel, anode_angle)}
    if any(shaping.values()) and (gantry.stationary or any(gantry.slant)):
        raise InputError(
            "a bow-tie or a heel is centred on the detector's normal, so it cannot go with a "
            "slanted or a stationary detector"
        )
    if spectrum is None:
        kvp = _USUAL_KVP if kvp is None else kvp
        return shaping | {"energy": Spectrum(kvp=kvp, anode_angle=anode_angle, filters=filters)}
    if not (kvp is None and filters is None and (anode_angle is None or shaping["heel"])):
        raise InputError(
            "a spectrum is used as it is, so kvp, anode angle and filters cannot be set"
        )
    energy = Spectrum(spectrum=spectrum) if is_path(spectrum) else as_spectrum(spectrum)
    return shaping | {"energy": energy}


def table_of(kind: type[Part], value: Any, key: str) -> Part | None:
    """An object of this class, from itself or from a dict of its arguments."""
    with at_key(key):
        if isinstance(value, Mapping):
            return kind(**value)
        if not (value is None or isinstance(value, kind)):
            raise InputError(f"must be a gpumc.{kind.__name__} or a dict, got {value!r:.60}")
    return value


def dose_tallies(phantom: bool, organs: Any, organ_names: Any) -> dict[str, Tally]:
    """They have the names that `ct_exposure` gives."""
    if organ_names is not None and organs is None:
        raise InputError("organ names need a label map of organs")
    tallies = {"dose": Tally("dose", "voxels")}
    if organs is not None:
        tallies["organs"] = Tally("dose", _regions(organs, organ_names))
    elif phantom:
        tallies["organs"] = Tally("dose", Regions(*torso_organs()))
    return tallies | {"tissues": Tally("dose", "materials")}
