"""Electrons beside published results, and beside gpumc's own with finer settings."""

import itertools
from unittest import mock

import numpy as np

import gpumc
from gpumc import Box, Faces, Geometry, Material, Mesh, Physics, Problem, Source, Tally
from gpumc._tables import condensed_history
from validation import electron_figures as published
from validation import page, plots
from validation.comparison import BATCHES, SEED, Comparison, run
from validation.fano import fano_problem

WATER = Material(nist="water")
SIDES = ["x-", "x+", "y-", "y+"]
HEADER = """\
| problem | quantity | values | largest difference, % | at | its error, % | of |
|---|---|--:|--:|---|--:|---|"""


def _plate(material, depth, layers=1):
    return Geometry((1, 1, layers), (0, 0, 0), (1, 1, depth), material, reflective=SIDES)


def _pencil(energy, particle="electron"):
    return Source((0.5, 0.5, 0), (0, 0, 1), energy, particle=particle)


def depth_dose(symbol, energy, histories=2e5):
    reach, values = published.DEPTH_DOSES[symbol, energy]
    metal = Material(nist=symbol)
    plate = _plate(metal, 2 * reach / metal.density, 80)
    kev = run(plate, _pencil(energy), Tally("energy", "voxels"), histories)["energy"]
    mean, error = (a[0, 0, : len(values)] / (25 * reach) for a in (kev.mean, kev.std_error))
    depths = 0.025 * (np.arange(len(values)) + 0.5)
    return Comparison(f"{energy} keV on {symbol}", "dose by depth / R", depths, values, mean, error)


def point_kernel(energy, histories=3e5):
    reach, values = published.POINT_KERNELS[energy]
    values = values[:21]  # The rest have one digit at most.
    radii = 0.05 * np.arange(len(values) + 1)
    tank = Geometry((1, 1, 1), [-2 * reach] * 3, [2 * reach] * 3, WATER)
    source = Source((0, 0, 0), energy=energy, particle="electron")
    tally = Tally("energy", gpumc.SphericalShells((0, 0, 0), reach * radii))
    kev = run(tank, source, tally, histories)["energy"]
    mean, error = (a / (0.05 * energy) for a in (kev.mean, kev.std_error))
    title = f"Point kernel, {energy} keV"
    return Comparison(title, "energy by r / R", radii[1:] - 0.025, values, mean, error)


def voxel_s_values(nuclide, **histories):
    """The reference does not state its tissue, which is taken to be ICRU's at 1.04 g/cm³."""
    known = published.VOXEL_S_VALUES[nuclide]
    tissue = Material(1.04, nist="Tissue, Soft (ICRU four-component)")
    tank = Geometry((21, 21, 21), [-3.15] * 3, [3.15] * 3, tissue)
    offsets = np.sort(abs(np.indices(tank.shape) - 10), axis=0)
    labels = np.zeros(tank.shape, int)
    for label, place in enumerate(known, 1):
        labels[(place == offsets.T).all(axis=-1).T] = label
    tally, doses = Tally("dose", gpumc.Regions(labels)), []
    for kind, count in histories.items():  # The few photons that reach far need a run of their own.
        source = Source(
            Box([-0.15] * 3, [0.15] * 3), energy={"nuclide": nuclide}, activity=1e6, particle=kind
        )
        doses.append(
            run(tank, source, tally, count, physics=Physics("transport"))["dose"].per_second()
        )
    mean = 1000 * sum(dose.mean[1:] for dose in doses)
    error = 1000 * np.sqrt(sum(dose.std_error[1:] ** 2 for dose in doses))
    places = [str(place) for place in known]
    return Comparison(nuclide, "voxel S value", places, list(known.values()), mean, error)


def backscatter(histories=1e5):
    plate, tally = (
        _plate(Material(nist="Al"), 1),
        Tally("current", Faces("z-"), particle="electron"),
    )
    returned = [
        run(plate, _pencil(kev), tally, histories)["current"] for kev in published.BACKSCATTER
    ]
    return Comparison(
        "Aluminium",
        "backscatter",
        [f"{kev} keV" for kev in published.BACKSCATTER],
        list(published.BACKSCATTER.values()),
        [each.mean for each in returned],
        [each.std_error for each in returned],
    )


def fano(histories=3e6):
    problem, exact = fano_problem()
    dose = gpumc.run(problem, histories, BATCHES, SEED)["dose"]
    return Comparison("Fano, 500 keV", "dose", ["water", "gas"], exact, dose.mean, dose.std_error)


def halvings(energy, particle, depth, bins, histories):
    """The depth dose in 20 layers of water, under each finer setting, beside the default's."""
    tally = Tally("dose", Mesh((1, 1, bins), (0, 0, 0), (1, 1, depth)))

    def dose(layers=20, cutoff=100):
        physics = Physics("transport", electron_cutoff=cutoff)
        problem = Problem(
            _plate(WATER, depth, layers), _pencil(energy, particle), tally, physics=physics
        )
        return gpumc.run(problem, histories, BATCHES, SEED)["dose"]

    usual, finer = (
        dose(),
        {"voxel": dose(layers=40), "cut-off": dose(cutoff=50)},
    )
    halves = {
        name: getattr(condensed_history, name) / 2 for name in ("_STRONGEST_STEP", "_STEP_LOSS")
    }
    with mock.patch.multiple(condensed_history, **halves):
        finer["step"] = dose()
    depths = depth * (np.arange(bins) + 0.5) / bins
    for name, each in finer.items():
        error = np.hypot(each.std_error, usual.std_error)
        title = f"{energy / 1000:g} MeV {particle}s, half the {name}"
        yield Comparison(title, "dose by cm", depths, usual.mean, each.mean, error)


def thick_target(energy, thicknesses=(1, 3, 6), histories=3e5):
    """The air kerma behind lead, with thick targets beside that with condensed histories."""
    found = {"bremsstrahlung": [], "transport": []}
    for thickness, (mode, kermas) in itertools.product(thicknesses, found.items()):
        vacuum = gpumc.Surround(Material(0, "N"), (0, 0, 0), (1, 1, thickness + 1))
        plate = _plate(Material(nist="Pb"), thickness).replace(surround=vacuum)
        tally = Tally("air_kerma", Mesh((1, 1, 1), (0, 0, thickness), (1, 1, thickness + 1)))
        result = run(plate, _pencil(energy, "photon"), tally, histories, physics=Physics(mode))
        kermas.append((result["air_kerma"].mean.item(), result["air_kerma"].std_error.item()))
    (thick, thick_error), (moving, error) = (np.transpose(each) for each in found.values())
    title, places = f"Thick target, {energy / 1000:g} MeV", [f"{cm} cm" for cm in thicknesses]
    return Comparison(
        title, "air kerma behind lead", places, moving, thick, np.hypot(error, thick_error)
    )


def table_row(comparison):
    """A curve's differences are shares of its peak, since its tail falls to nothing."""
    is_curve = not isinstance(comparison.places[0], str)
    scale = (
        np.full_like(comparison.reference, comparison.reference.max())
        if is_curve
        else comparison.reference
    )
    percent = 100 * (comparison.value - comparison.reference) / scale
    worst = abs(percent).argmax()
    place = f"{comparison.places[worst]:.3g}" if is_curve else comparison.places[worst]
    cells = [comparison.problem, comparison.quantity, len(percent), f"{percent[worst]:+.2f}", place]
    cells += [
        f"{100 * comparison.error[worst] / scale[worst]:.2f}",
        "the peak" if is_curve else "the value",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    curves = [depth_dose(*case) for case in published.DEPTH_DOSES]
    curves += [point_kernel(energy) for energy in published.POINT_KERNELS]
    labels = [("depth / R", "MeV cm²/g")] * 2 + [("r / R", "share of energy per r / R")] * 2
    panels = [(curve, *axes, "linear") for curve, axes in zip(curves, labels, strict=True)]
    plots.profiles(panels, page.DOCS / "images" / "validation-electrons.png")
    s_values = [
        voxel_s_values("Y-90", electron=3e6),
        voxel_s_values("Lu-177", electron=2e6, photon=3e7),
    ]
    others = [backscatter(), fano(), thick_target(3000), thick_target(10_000)]
    others += [*halvings(10_000, "electron", 5, 20, 5e5), *halvings(6000, "photon", 5, 5, 5e6)]
    lines = [HEADER, *map(table_row, curves + others), ""]
    lines += [
        f"| voxel | {' | '.join(f'{each.problem}, %' for each in s_values)} |",
        "|---|--:|--:|",
    ]
    for index, place in enumerate(s_values[0].places):
        shares = ((100 * each.difference, 100 * each.error / each.reference) for each in s_values)
        cells = (f"{share[index]:+.1f} ± {error[index]:.1f}" for share, error in shares)
        lines.append(f"| {place} | {' | '.join(cells)} |")
    page.rewrite("electrons", *lines)
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
