"""Photon cross sections of mixtures, on one energy grid that holds every absorption edge."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumc._kernel.abi import LINES_PER_EMITTER, Doppler, Electrons, Photons
from gpumc._model.electron_mode import Treatment
from gpumc._model.material import Material
from gpumc._physics import elements
from gpumc._physics.electron.medium import Medium
from gpumc._physics.fluorescence import Emitter, emitters_of, mean_binding
from gpumc._tables import angle_tables
from gpumc._tables.condensed_history import condensed_history_tables
from gpumc._tables.doppler_tables import DopplerTables
from gpumc._tables.heating import broadened_loss, radiated_heating
from gpumc._tables.physics import Physics
from gpumc._tables.thick_target import thick_target_tables

_LIGHT_SPEED = 2.99792458e10  # cm/s
_NODES_PER_OCTAVE = 128  # Linear interpolation between this many nodes follows E⁻³ to within 1e-4.
_SCATTERED_FRACTION = 0.8  # A photon in flight typically has this fraction of the source's energy.
# Bremsstrahlung is followed from a hundredth of the highest energy, within these bounds in keV.
_PHOTON_CUTOFFS = 1.0, 10.0


class _Element(NamedTuple):
    cross_sections: elements.CrossSections
    emitters: list[Emitter]
    binding: np.ndarray  # keV


class _Mixture(NamedTuple):
    """The tables of one material, by energy node. Cross sections are in cm²/g."""

    total: np.ndarray
    process_cdf: np.ndarray  # [ProcessCdf][node]
    heating: np.ndarray  # keV cm²/g
    emitter_cdf: np.ndarray  # [emitter][node]
    lines: np.ndarray  # [emitter][outcome]: cumulative probability, keV
    second_lines: np.ndarray
    bindings: np.ndarray  # keV
    binding_factors: np.ndarray
    angle_aliases: np.ndarray
    angle_bounds: np.ndarray
    angle_integrals: np.ndarray


def photon_physics(
    materials: Sequence[Material],
    densities: np.ndarray,
    highest: float,
    corners: Sequence[float] = (),
    treatment: Treatment = Treatment(),  # noqa: B008 - a tuple
) -> Physics:
    """The tables up to the energy `highest`, in keV. Their typical spectrum is still flat.

    The grid has a node at each of `corners`, where the response of a tally bends or jumps.
    """
    media = [Medium.of(each.composition or {}, each.density or 0.0) for each in materials]
    compositions = [dict(medium.mass_fractions) for medium in media]
    present = sorted({z for composition in compositions for z in composition})
    cutoff = float(np.clip(highest / 100, *_PHOTON_CUTOFFS))
    cutoff = min(cutoff, treatment.electron_cutoff or cutoff)
    highest = highest * (1 + 1e-6)
    cells, nodes = _energy_grid(present, highest, corners)
    atoms = {
        z: _Element(
            elements.cross_sections(z, nodes), emitters_of(z, nodes), mean_binding(z, nodes)
        )
        for z in present
    }
    envelope_energies = angle_tables.envelope_energies(highest)
    doppler = DopplerTables(compositions) if treatment.doppler else None
    radiates_from = None if treatment.electrons == "local" else cutoff
    mixtures = [
        _mix(medium, atoms, nodes, envelope_energies, doppler, radiates_from) for medium in media
    ]

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(mixture, field).ravel() for mixture in mixtures])

    def per_cm(field: str) -> np.ndarray:
        return joined(field).reshape(len(mixtures), -1) * densities[:, None]

    electrons = Electrons()
    if treatment.electron_cutoff:
        cutoffs = treatment.electron_cutoff, cutoff
        electrons = condensed_history_tables(media, densities, highest, cutoffs)
    elif radiates_from:
        electrons = thick_target_tables(media, highest, cutoff)
    if radiates_from:
        electrons = dataclasses.replace(electrons, bindings=joined("bindings"))
    total = per_cm("total")
    first_node = np.searchsorted(nodes, cells)
    extra_nodes = len(nodes) - len(cells)
    is_smooth = first_node == np.arange(len(cells)) + extra_nodes
    return Physics(
        total=total,
        absorption=total * np.array([mixture.process_cdf[2] for mixture in mixtures]),
        heating=per_cm("heating"),
        slowness=np.full(len(nodes), 1 / _LIGHT_SPEED),
        typical_spectrum=np.ones(len(nodes)),
        doppler=doppler.struct() if doppler else Doppler(),
        electrons=electrons,
        photons=Photons(
            nodes=nodes,
            first_node=first_node,
            process_cdf=joined("process_cdf"),
            angle_edges=angle_tables.angle_edges(),
            angle_aliases=joined("angle_aliases"),
            angle_bounds=joined("angle_bounds"),
            binding_factors=joined("binding_factors"),
            angle_integrals=joined("angle_integrals"),
            first_emitter=np.cumsum([0] + [len(mixture.lines) for mixture in mixtures]),
            emitter_cdf=joined("emitter_cdf"),
            fluorescence_lines=joined("lines"),
            second_lines=joined("second_lines"),
            envelope_cells=len(envelope_energies) - 1,
            smooth_from=cells[is_smooth.argmax()],
            extra_nodes=extra_nodes,
            makes_pairs=highest > 2 * elements.ELECTRON_MASS,
        ),
    )


def typical_spectrum(nodes: np.ndarray, source_bins: np.ndarray) -> np.ndarray:
    """Weights by node for the photons in flight, from bins of lower edge, upper edge and weight."""
    typical = np.searchsorted(nodes, _SCATTERED_FRACTION * source_bins[:, :2].mean(axis=1))
    return np.bincount(typical, source_bins[:, 2], len(nodes))


def _energy_grid(
    present: list[int], highest: float, corners: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the look-up cells, and the nodes.

    The nodes are those edges, both sides of each absorption edge, the pair threshold and `corners`.
    """
    cells = angle_tables.octave_grid(1.0, _NODES_PER_OCTAVE, 16 * _NODES_PER_OCTAVE)
    cells = cells[: np.searchsorted(cells, highest, side="right") + 1]
    jumps = np.concatenate([elements.absorption_edges(z) for z in present])
    threshold = np.float32(2 * elements.ELECTRON_MASS)
    extra = np.concatenate(
        [jumps, np.nextafter(jumps, np.float32(0)), [threshold], np.array(corners, np.float32)]
    )
    return cells, np.union1d(cells, extra[(extra > cells[0]) & (extra < cells[-1])])


def _fluorescence(
    composition: dict[int, float], atoms: dict[int, _Element], node_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each emitter's cross section by node, and its outcomes as in `Emitter.lines`."""
    # Emitters are in order of their edges, so those that a photon cannot excite come last.
    glowing = [(z, emitter) for z in composition for emitter in atoms[z].emitters]
    glowing.sort(key=lambda each: each[1].edge)
    emission = np.zeros((len(glowing), node_count))
    outcomes = np.zeros((len(glowing), LINES_PER_EMITTER, 3))
    for index, (z, emitter) in enumerate(glowing):
        photoelectric = atoms[z].cross_sections.photoelectric
        emission[index] = composition[z] * photoelectric * emitter.probability
        outcomes[index, : len(emitter.lines)] = emitter.lines
    return emission, outcomes


def _mix(
    medium: Medium,
    atoms: dict[int, _Element],
    nodes: np.ndarray,
    envelope_energies: np.ndarray,
    doppler: DopplerTables | None,
    radiates_from: float | None,
) -> _Mixture:
    composition = dict(medium.mass_fractions)
    parts = [share * np.array(atoms[z].cross_sections) for z, share in composition.items()]
    mixed = rayleigh, compton, photoelectric, pair = elements.CrossSections(*np.sum(parts, axis=0))
    total = rayleigh + compton + photoelectric + pair

    emission, outcomes = _fluorescence(composition, atoms, len(nodes))
    fractions, first_lines, second_lines = np.moveaxis(outcomes, -1, 0)
    in_lines = (fractions * (first_lines + second_lines)).sum(axis=1) @ emission
    line_cdf = np.cumsum(fractions, axis=1)
    cumulative = np.cumsum(emission, axis=0)
    fluorescent = cumulative[-1] if len(emission) else np.zeros(len(nodes))
    binding = sum(part[2] * atoms[z].binding for z, part in zip(composition, parts, strict=True))

    factors = angle_tables.binding_factors(composition)
    integrals, compton_loss = angle_tables.angle_moments(factors, nodes)
    if doppler:
        compton_loss = broadened_loss(doppler, composition, factors, nodes)
    heating = (photoelectric + compton * compton_loss) * nodes - in_lines
    heating += pair * (nodes - 2 * elements.ELECTRON_MASS)
    if radiates_from:
        lacking = binding / photoelectric
        heating -= radiated_heating(medium, mixed, factors, nodes, lacking, radiates_from)
    processes = [photoelectric - fluorescent, fluorescent, pair, rayleigh]
    return _Mixture(
        total,
        np.cumsum(processes, axis=0) / total,
        heating,
        np.divide(cumulative, fluorescent, out=np.ones_like(cumulative), where=fluorescent > 0),
        np.stack([line_cdf / line_cdf[:, -1:], first_lines], axis=-1),
        second_lines,
        (binding - in_lines).clip(0) / photoelectric,
        factors,
        *angle_tables.envelope(factors, envelope_energies),
        integrals,
    )
