"""A source's bow-tie and heel, as the tables of kernels/source/beam_filter.h."""

from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._kernel import abi
from gpumc._model.filtered_beam import FilteredBeam, Profile
from gpumc._tables.choices import alias_entries

_MOST_TRIES = 200  # for a photon, on average; a real bow-tie takes 1.1


def filter_fields(beam: FilteredBeam | None) -> dict[str, Any]:
    """The fields of `abi.Source`."""
    if beam is None:
        return {}
    fields: dict[str, Any] = {"filter_gains": beam.gains}
    tries = beam.gains
    for name, profile in zip(("bowtie", "heel"), beam.profiles, strict=True):
        if profile is not None:
            fields[name], mean_envelope = _table(profile)
            tries = tries * mean_envelope
    if beam.bins[:, 2] @ tries > _MOST_TRIES:
        raise InputError(
            "a bow-tie or heel is opaque but for a sliver of the field; make the field smaller"
        )
    return fields


def _table(profile: Profile) -> tuple[abi.BeamFilter, np.ndarray]:
    """The table, and the mean of its envelope for each energy bin."""
    thickness = profile.thickness
    by_step = np.minimum(thickness[1:], thickness[:-1])
    thinnest = by_step.reshape(abi.FILTER_STRIPS, -1).min(axis=1)
    envelope = np.exp(-np.outer(profile.attenuation, thinnest))
    table = abi.BeamFilter(
        thickness=thickness,
        thinnest=thinnest,
        attenuation=profile.attenuation,
        strip_aliases=alias_entries(envelope),
    )
    return table, envelope.mean(axis=1)
