"""The electrons, or the positrons, of a nuclide in equilibrium with its short-lived daughters."""

from collections.abc import Iterator, Mapping

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.notes import FileNote
from gpumc._physics import beta_spectra
from gpumc._physics.beta_spectra import Branch, record_of
from gpumc._physics.decay import chain_of, describe_decay
from gpumc._physics.nuclides import nuclides

_BINS_PER_OCTAVE = 24
_NOTABLE = 0.03  # A spectrum that misses the library's energy by this share earns a warning.


def electrons_of(
    parent: str, particle: str, *, daughters: bool, cutoff: float
) -> tuple[np.ndarray, tuple[FileNote, ...]]:
    """Rows of lower edge, upper edge and number per decay, from `cutoff` keV up, with notes."""
    chain, is_positron = chain_of(parent, daughters=daughters), particle == "positron"
    spectrum_of = beta_spectra.positron_branches if is_positron else beta_spectra.beta_branches
    branches = {name: spectrum_of(name) for name in chain.members}
    lines = [
        (energy, energy, decays * count)
        for name, decays in chain.members.items()
        for energy, count in record_of(name).lines
        if energy >= cutoff and not is_positron
    ]
    bins = np.vstack([_continuum(branches, chain.members, cutoff), np.reshape(lines, (-1, 3))])
    if not (count := bins[:, 2].sum()):
        raise InputError(f"the library has no {particle}s of {parent} above {cutoff:g} keV")
    energy = bins[:, :2].mean(axis=1) @ bins[:, 2]
    fact = describe_decay(parent, chain, f"{count:.4g} {particle}s with {energy:.4g} keV")
    doubts = _doubts(chain.members, branches, is_positron, energy)
    return bins, (FileNote(fact), *(FileNote(text, warning=True) for text in doubts))


def _continuum(
    branches: Mapping[str, list[Branch]], members: Mapping[str, float], cutoff: float
) -> np.ndarray:
    top = max((each.end_point for own in branches.values() for each in own), default=0)
    if top <= cutoff:
        return np.zeros((0, 3))
    edges = np.geomspace(cutoff, top, int(_BINS_PER_OCTAVE * np.log2(top / cutoff)) + 2)
    below = sum(members[name] * each.below(edges) for name, own in branches.items() for each in own)
    return np.column_stack([edges[:-1], edges[1:], np.diff(below).clip(0)])


def _doubts(
    members: Mapping[str, float],
    branches: Mapping[str, list[Branch]],
    is_positron: bool,
    total: float,
) -> Iterator[str]:
    for name, decays in members.items():
        record = record_of(name)
        listed = record.positron_energy if is_positron else record.beta_energy
        own = sum(branch.energy for branch in branches[name])
        if decays * abs(own - listed) > _NOTABLE * total and not beta_spectra.has_known_shape(name):
            yield (
                f"the branches of {name} carry {own:.3g} keV a decay by Fermi's allowed shape, but "
                f"the library gives {listed:.3g} keV: give a measured spectrum, with a rate"
            )
        if decays > _NOTABLE and "alphas" in nuclides()[name].particles:
            yield f"{name} emits alphas, which are not modelled and may give most of the dose"
