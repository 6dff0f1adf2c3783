"""Cases 1, 2 and 5 of AAPM Task Group 195 (Sechopoulos et al., Med. Phys. 42, 5679).

Each figure is the mean of the task group's codes, with the largest departure of any from it.
Spectra and the phantom are for research use only, so they are read from the user's folder.
"""

import itertools

import numpy as np

from gpumc import Cone, Field, Geometry, Material, Mesh, Plane, Source, Surround, Tally
from validation import exact, nist
from validation.comparison import Comparison, run

FILES = [*(f"tg195_spectrum_{kvp}kvp.csv" for kvp in (30, 100, 120)), "case5_phantom.npz"]

AIR = nist.MATERIALS["air"]
ALUMINIUM = Material(2.699, "Al")


def _tissue(density, percents):
    symbols = "H", "C", "N", "O", "Na", "P", "S", "Cl", "K", "Ca", "I"
    return Material(density, dict(zip(symbols, percents, strict=False)))


SOFT_TISSUE = _tissue(1.03, [10.5, 25.6, 2.7, 60.2, 0.1, 0.2, 0.3, 0.2, 0.2])


def needs_files(beam):
    return beam.endswith("kVp")


def _energy(beam, folder):
    number = beam.split()[0]
    if needs_files(beam):
        return {"spectrum": folder / f"tg195_spectrum_{number}kvp.csv"}
    return float(number)


# cm of aluminium in the half- and the quarter-value layer; the share of the primary air kerma
# that each passes; and the codes' spread.
FILTERS = {
    "30 keV": ((0.2272932, 0.4545864), (0.50035, 0.25044), 0.002),
    "100 keV": ((1.511, 3.022), (0.49895, 0.24896), 0.007),
    "30 kVp": ((0.03431, 0.07663), (0.49969, 0.24991), 0.00038),
    "100 kVp": ((0.3949784, 0.9839998), (0.49970, 0.24970), 0.0028),
}


def half_value_layer(beam, folder=None, histories=5e6):
    """Case 1: the shares of air kerma behind two filters, and the layer that they imply."""
    layers, shares, spread = FILTERS[beam]
    source = Source((0, 0, 0), Cone((0, 0, 1), np.degrees(np.arctan(0.005))), _energy(beam, folder))
    room = Surround(AIR, (-50, -50, -1), (50, 50, 101))
    tally = Tally("air_kerma", Mesh((1, 1, 1), (-1, -1, 99.9), (1, 1, 100.1)), scatter=True)
    kermas = []
    for material, thickness in (AIR, 1), (ALUMINIUM, layers[0]), (ALUMINIUM, layers[1]):
        sheet = Geometry((1, 1, 1), (-2, -2, 10), (2, 2, 10 + thickness), material, surround=room)
        kerma = run(sheet, source, tally, histories)["air_kerma"]
        kermas.append([kerma.mean.flat[0], kerma.rel_error.flat[0]])
    means, rel_errors = np.transpose(kermas)
    passed, rel_errors = means[1:] / means[0], np.hypot(rel_errors[1:], rel_errors[0])
    slope = np.log(passed[0] / passed[1]) / (layers[1] - layers[0])
    layer = layers[0] + np.log(2 * passed[0]) / slope
    layer_spread = spread / (slope * layers[0])
    problem = f"TG-195 case 1, {beam}"
    places = ["half-value filter", "quarter-value filter"]
    return [
        Comparison(
            problem, "share of air kerma", places, shares, passed, passed * rel_errors, spread
        ),
        Comparison(
            problem,
            "half-value layer, cm",
            ["Al"],
            layers[0],
            layer,
            rel_errors[0] / slope,
            layer_spread,
        ),
    ]


SLAB_FIGURES = [
    "whole slab",
    "front cube",
    "central cube",
    "back cube",
    "primaries on 7 squares",
    "scatter on 7 squares",
    "pencil, primaries",
    "pencil, scatter on 7 squares",
]
# eV per photon, and the codes' spread, in the order of SLAB_FIGURES.
SLAB = {
    ("56.4 keV", 0): (
        [33171.0, 72.859, 36.667, 14.595, 29.484, 71.748, 727.92, 376.58],
        [0.0011, 0.0113, 0.0061, 0.0142, 0.0167, 0.007, 0.016, 0.0052],
    ),
    ("56.4 keV", 15): (
        [30884.0, 70.805, 34.626, 13.544, 374.92, 87.405, 624.4, 353.48],
        [0.0009, 0.0098, 0.0041, 0.0157, 0.0022, 0.0064, 0.0165, 0.0048],
    ),
    ("120 kVp", 0): (
        [33126.0, 72.701, 33.521, 13.482, 34.896, 80.307, 859.0, 402.41],
        [0.0019, 0.0117, 0.0101, 0.0195, 0.0154, 0.0067, 0.0132, 0.0049],
    ),
    ("120 kVp", 15): (
        [30923.0, 70.527, 31.638, 12.509, 375.89, 94.737, 746.24, 380.86],
        [0.0014, 0.0107, 0.0104, 0.0221, 0.0034, 0.0072, 0.0139, 0.0049],
    ),
}
FIELD_SQUARES = [0, 6, 3, 6, 6, 9, 12], [0, 0, 3, 3, 6, 9, 12]
PENCIL_SQUARES = [4, 6, 5, 6, 6, 7, 8], [4, 4, 5, 5, 6, 7, 8]


def _field_onto_detector(start, energy):
    """Even in solid angle onto the 39 cm square at z = 180 cm.

    The slanted field is put together from strips, so that it does not rest on `Field.normal`.
    """
    edges = np.linspace(-19.5, 19.5, 27 if start[1] else 2) - start[1]
    strengths = exact.solid_angles([-19.5, 19.5], edges, 180)[0]
    for strength, ends in zip(strengths, itertools.pairwise(np.arctan(edges / 180)), strict=True):
        middle, half = np.mean(ends), np.ptp(ends) / 2
        target = np.add(start, (0, 180 * np.tan(middle), 180))
        field = Field(target, 39, 360 * np.tan(half) / np.cos(middle), (0, 1, 0))
        yield Source(start, field, energy, strength)


def slab_results(beam, degrees, folder, histories):
    """Case 2 under the full field, and under the pencil."""
    room = Surround(AIR, (-50, -100, -1), (50, 50, 181))
    slab = Geometry((1, 1, 1), (-19.5, -19.5, 155), (19.5, 19.5, 175), SOFT_TISSUE, surround=room)
    start, energy = (0, -180 * np.tan(np.radians(degrees)), 0), _energy(beam, folder)
    detector = Plane((13, 13), (0, 0, 180), (0, 0, 1), (0, 1, 0), 39, 39)
    image = {"image": Tally("energy_current", detector, scatter=True)}
    cubes = Mesh((13, 13, 5), (-19.5, -19.5, 157.5), (19.5, 19.5, 172.5))
    tallies = image | {"slab": Tally("energy", "voxels"), "cubes": Tally("energy", cubes)}
    pencil = Source(start, np.subtract((0, 0, 180), start), energy)
    return (
        run(slab, list(_field_onto_detector(start, energy)), tallies, histories),
        run(slab, pencil, image, histories / 8),
    )


def radiograph(beam, degrees, folder=None, histories=6e7):
    field, pencil = slab_results(beam, degrees, folder, histories)
    bins = [
        (field["slab"], ...),
        *((field["cubes"], (6, 6, layer)) for layer in (0, 2, 4)),
        (field["image"], (*FIELD_SQUARES, 0)),
        (field["image"], (*FIELD_SQUARES, slice(1, 4))),
        (pencil["image"], (6, 6, 0)),
        (pencil["image"], (*PENCIL_SQUARES, slice(1, 4))),
    ]
    reference, spread = SLAB[beam, degrees]
    return Comparison(
        f"TG-195 case 2, {beam}, {degrees}°",
        "energy, eV",
        SLAB_FIGURES,
        reference,
        [1000 * tally.mean[index].sum() for tally, index in bins],
        [1000 * np.linalg.norm(tally.std_error[index]) for tally, index in bins],
        spread,
    )


_GUT = _tissue(1.03, [10.6, 11.5, 2.2, 75.1, 0.1, 0.1, 0.1, 0.2, 0.1])
TORSO = {
    "air": AIR,
    "foam": _tissue(0.075, [7.8, 64.7, 8.4, 19.1]),
    "carbon fibre": Material(1.2, "C"),
    "soft tissue": SOFT_TISSUE,
    "heart": _tissue(1.05, [10.4, 13.9, 2.9, 71.8, 0.1, 0.2, 0.2, 0.2, 0.3]),
    "lung": _tissue(0.26, [10.3, 10.5, 3.1, 74.9, 0.2, 0.2, 0.3, 0.3, 0.2]),
    "liver": _tissue(1.06, [10.2, 13.9, 3.0, 71.6, 0.2, 0.3, 0.3, 0.2, 0.3]),
    "gallbladder": SOFT_TISSUE,
    "spleen": _tissue(1.06, [10.3, 11.3, 3.2, 74.1, 0.1, 0.3, 0.2, 0.2, 0.3]),
    "stomach": _GUT,
    "large intestine": _GUT,
    "pancreas": _tissue(1.04, [10.6, 16.9, 2.2, 69.4, 0.2, 0.2, 0.1, 0.2, 0.2]),
    "adrenal": SOFT_TISSUE,
    "thyroid": _tissue(1.05, [10.4, 11.9, 2.4, 74.5, 0.2, 0.1, 0.1, 0.2, 0.1, 0, 0.1]),
    "thymus": SOFT_TISSUE,
    "small intestine": _GUT,
    "oesophagus": _GUT,
    "skin": _tissue(1.09, [10.0, 20.4, 4.2, 64.5, 0.2, 0.1, 0.2, 0.3, 0.1]),
    "breast": _tissue(0.93, [11.2, 61.9, 1.7, 25.1, 0, 0.025, 0.025, 0, 0.025, 0.025]),
    "bone": nist.MATERIALS["bone"],
}
ORGANS = ["soft tissue", "heart", "lung", "liver", "oesophagus", "skin", "bone"]
# keV per photon in each of ORGANS. The codes lie within about 1 % of these.
ORGAN_ENERGIES = {
    ("56.4 keV", 0): [11.574, 3.0864, 1.3012, 0.67947, 0.036896, 0.45636, 8.7612],
    ("120 kVp", 90): [10.648, 0.73754, 0.64075, 0.44705, 0.021384, 0.34868, 4.8146],
}


def torso(beam, degrees, folder, histories=6e7):
    """Case 5: one projection of a CT fan beam onto 42 million voxels."""
    geometry = Geometry(
        labels=folder / "case5_phantom.npz",
        legend=list(TORSO),
        materials=TORSO,
        lower=(-25, -16, -13),
        upper=(25, 16, 13),
        surround=Surround("air", (-61, -61, -61), (61, 61, 61)),
    )
    angle = np.radians(degrees)
    start = -60 * np.sin(angle), -60 * np.cos(angle), 0
    source = Source(start, Field((0, 0, 0), 50, 1, (0, 0, 1)), _energy(beam, folder))
    energy = run(geometry, source, Tally("energy", "materials"), histories)["energy"]
    labels = [list(TORSO).index(organ) for organ in ORGANS]
    return Comparison(
        f"TG-195 case 5, {beam}, {degrees}°",
        "energy, keV",
        ORGANS,
        ORGAN_ENERGIES[beam, degrees],
        energy.mean[labels],
        energy.std_error[labels],
        0.01,
    )
