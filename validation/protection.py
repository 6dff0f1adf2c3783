"""Radiation protection against published figures: python -m validation.protection

It rewrites its own table and plot in docs/validation.md.
"""

import time

import numpy as np
from scipy.interpolate import PchipInterpolator

import gpumc
from validation import page, plots
from validation import protection_figures as published
from validation.comparison import SEED, Comparison, run

FOOT = 30.48  # cm
DEEPEST_SHELL, SHELL = 20, 0.5  # the depth and the thickness, in mean free paths
VOID, AIR = gpumc.Material(0, "N"), gpumc.Material(0.00122, nist="air")
MATERIALS = {
    "water": gpumc.Material(1.0, nist="water"),
    "concrete": gpumc.Material(2.3, published.CONCRETE),
    "iron": gpumc.Material(7.874, "Fe"),
    "steel": gpumc.Material(7.83, "Fe"),
    "lead": gpumc.Material(nist="Pb"),
    "gypsum": gpumc.Material(0.75, "CaSO4.2H2O"),
}


def rate_constants(source, cut_off, constants):
    space = gpumc.Geometry((1, 1, 1), (-1, -1, -1), (1, 1, 1), VOID)
    tally = gpumc.Tally("air_kerma", gpumc.Points([(100, 0, 0)]), energy=[cut_off, 2e4])
    sources = [
        gpumc.Source((0, 0, 0), energy={"nuclide": name}, activity="1 GBq") for name in constants
    ]
    rates = [run(space, source, tally, 2e6)["air_kerma"].per_second() for source in sources]
    return Comparison(
        f"{source}, above {cut_off:g} keV",
        "air-kerma rate constant, µGy m²/(GBq h)",
        list(constants),
        list(constants.values()),
        [3.6e9 * rate.mean.item() for rate in rates],
        [3.6e9 * rate.std_error.item() for rate in rates],
    )


def build_up(name, energy):
    """In an octant of spherical shells about a point, which are the target of biasing."""
    attenuation, factors = published.BUILD_UP[name, energy]
    depths = np.array([depth for depth in published.DEPTHS if depth <= DEEPEST_SHELL])
    free_path = 1 / (attenuation * MATERIALS[name].density)
    reach = (DEEPEST_SHELL + 5) * free_path
    octant = gpumc.Geometry(
        (1, 1, 1), (0, 0, 0), (reach,) * 3, MATERIALS[name], reflective=["x-", "y-", "z-"]
    )
    edges = depths[:, None] + [-SHELL / 2, SHELL / 2]
    tally = gpumc.Tally("air_kerma", gpumc.SphericalShells((0, 0, 0), free_path * edges.ravel()))
    source = gpumc.Source((0, 0, 0), energy=energy)
    kerma = run(octant, source, tally, 1e6, bias={"target": "air_kerma"})["air_kerma"]

    # The published curve is averaged over the volume of each shell.
    curve = PchipInterpolator([0, *published.DEPTHS], np.log([1, *factors]))
    r = depths[:, None] + SHELL * (np.arange(50) - 24.5) / 50
    fluence = np.exp(curve(r) - r).sum(axis=1) / (4 * np.pi * (r * free_path) ** 2).sum(axis=1)
    reference = np.array(factors[: len(depths)])
    scale = reference / (8 * fluence * published.AIR_KERMA_PER_FLUENCE[energy])
    return Comparison(
        f"Build-up, {name}, {energy} keV",
        "build-up factor",
        [f"{depth} free path{'s' * (depth > 1)}" for depth in depths.tolist()],
        reference,
        scale * kerma.mean[::2],
        scale * kerma.std_error[::2],
    )


def deep_build_up(name, energy):
    """Each of the greatest depths has a point detector that is the target of its own run."""
    attenuation, factors = published.BUILD_UP[name, energy]
    free_path = 1 / (attenuation * MATERIALS[name].density)
    deep = {d: b for d, b in zip(published.DEPTHS, factors, strict=True) if d > DEEPEST_SHELL}
    found = []
    for depth in deep:
        corners = free_path * np.array([(-10, -15, -15), (depth + 5, 15, 15)])
        block = gpumc.Geometry((1, 1, 1), *corners, MATERIALS[name])
        tally = gpumc.Tally("air_kerma", gpumc.Points([(depth * free_path, 0, 0)]))
        source = gpumc.Source((0, 0, 0), energy=energy)
        kerma = run(block, source, tally, 1e5, bias={"target": "air_kerma"})["air_kerma"]
        fluence = np.exp(-depth) / (4 * np.pi * (depth * free_path) ** 2)
        uncollided = fluence * published.AIR_KERMA_PER_FLUENCE[energy]
        found.append([kerma.mean.item() / uncollided, kerma.std_error.item() / uncollided])
    problem, places = f"Build-up at points, {name}, {energy} keV", [f"{d} free paths" for d in deep]
    return Comparison(problem, "build-up factor", places, list(deep.values()), *np.transpose(found))


def transmission(problem, source, material, reference):
    curve = gpumc.shield_thickness(
        source, material, score="air_kerma", thicknesses=list(reference), precision=0.003, seed=SEED
    ).transmission
    places = [f"{thickness:g} cm" for thickness in reference]
    figures = list(reference.values()), curve.mean[1:], curve.std_error[1:]
    return Comparison(problem, "transmission of air kerma", places, *figures)


def tube(name, thicknesses):
    alpha, beta, gamma = published.ARCHER[name]
    reference = {
        cm: ((1 + beta / alpha) * np.exp(10 * alpha * gamma * cm) - beta / alpha) ** (-1 / gamma)
        for cm in thicknesses
    }
    spectrum = gpumc.Spectrum(kvp=100, anode_angle=12, filters={"Al": 3.0})
    return transmission(f"NCRP 147, 100 kV, {name}", spectrum, MATERIALS[name], reference)


def annihilation(name):
    material = MATERIALS[name].replace(density=2.35) if name == "concrete" else MATERIALS[name]
    return transmission(f"TG-108, 511 keV, {name}", 511, material, published.PET_TRANSMISSION[name])


def exposure_rates(problem, result, reference):
    kerma, unit = result["air_kerma"].per_second(), published.GRAY_PER_SECOND_IN_MR_PER_HOUR
    rates, errors = np.transpose(list(reference.values()))
    places = [f"{feet} ft" for feet in reference]
    ours = kerma.mean / unit, kerma.std_error / unit
    return Comparison(problem, "exposure rate, mR/h", places, rates, *ours, errors)


def skyshine():
    """The source is 60 feet above the ground, which is left out, and the detectors 3 feet."""
    air = gpumc.Geometry((1, 1, 1), (-2e5,) * 3, (2e5,) * 3, AIR)
    points = [(FOOT * np.hypot(feet, 57), 0, 0) for feet in published.SKYSHINE]
    source = gpumc.Source((0, 0, 0), energy=6200, rate=1)
    tally = gpumc.Tally("air_kerma", gpumc.Points(points))
    result = run(air, source, tally, 3e5, bias={"target": "air_kerma"})
    return exposure_rates("ANS-6.6.1 I.1, skyshine", result, published.SKYSHINE)


def tank():
    radius, height = 6 * FOOT, 35 * FOOT
    body = gpumc.Cylinder((0, 0, 0), (0, 0, height), radius)
    water = gpumc.Solid(MATERIALS["water"], cylinder=body, name="tank")
    geometry = gpumc.Geometry((1, 1, 1), (-25000,) * 3, (25000,) * 3, AIR, solids=water)
    rate = published.TANK_EMISSION * np.pi * radius**2 * height
    source = gpumc.Source(gpumc.InSolid("tank"), energy=800, rate=rate)
    points = gpumc.Points([(FOOT * feet, 0, 3 * FOOT) for feet in published.TANK])
    result = run(geometry, source, gpumc.Tally("air_kerma", points), 5e5)
    return exposure_rates("ANS-6.6.1 II.1, tank", result, published.TANK)


def sodium_iodide(energy):
    crystal = gpumc.Cylinder((0, 0, 10), (0, 0, 17.62), 3.81)
    solid = gpumc.Solid(gpumc.Material(3.67, "NaI"), cylinder=crystal)
    geometry = gpumc.Geometry((1, 1, 1), (-4, -4, 9), (4, 4, 18), VOID, solids=solid)
    source = gpumc.Source((0, 0, 0), gpumc.Cone((0, 0, 1), 22), energy)
    tallies = {
        name: gpumc.Tally("pulse_height", energy=[lowest, energy + 1.5])
        for name, lowest in (("full energy", energy - 1.5), ("total", 0.01))
    }
    counts, in_cone = run(geometry, source, tallies, 1e6).values(), np.sin(np.radians(11)) ** 2
    return Comparison(
        f"NaI, 3 × 3 inch, {energy} keV",
        "efficiency",
        list(tallies),
        published.SODIUM_IODIDE[energy],
        [in_cone * count.mean.item() for count in counts],
        [in_cone * count.std_error.item() for count in counts],
    )


def seed():
    """A silver rod with an active coat, in air, in a titanium capsule, in a ball of water."""
    phantom = gpumc.Solid(gpumc.Material(0.998, nist="water"), sphere=gpumc.Sphere((0, 0, 0), 15))
    layers = {
        "capsule": ("Ti", 0.2175, 0.04),
        "gap": ("air", 0.1875, 0.033),
        "coat": ("air", 0.1425, 0.025),
        "rod": ("Ag", 0.1425, 0.024),
    }
    parts = [
        gpumc.Solid(
            gpumc.Material(nist=material),
            cylinder=gpumc.Cylinder((0, 0, -z), (0, 0, z), radius),
            name=name,
        )
        for name, (material, z, radius) in layers.items()
    ]
    geometry = gpumc.Geometry((1, 1, 1), (-15,) * 3, (15,) * 3, VOID, solids=[phantom, *parts])
    lines = gpumc.Spectrum(
        lines=list(published.SEED_LINES), weights=list(published.SEED_LINES.values())
    )
    source = gpumc.Source(gpumc.InSolid("coat"), energy=lines)
    # Rings of 1 × 1 mm have the dose of their middle circle, to 0.1 %.
    r, radial = np.transpose(list(published.SEED_RADIAL_DOSE.items()))
    rings = gpumc.CylindricalShells(
        (0, 0, -0.05), (0, 0, 0.05), np.ravel(r[:, None] + [-0.05, 0.05])
    )
    dose = run(geometry, source, gpumc.Tally("dose", rings), 1e7)["dose"]

    line_source = np.arctan(published.SEED_ACTIVE_LENGTH / (2 * r)) / r
    per_strength = published.SEED_DOSE_RATE_CONSTANT * radial * line_source / line_source[0]
    places = [f"{distance:g} cm" for distance in r]
    ours = np.array([dose.mean[::2], dose.std_error[::2]])

    # Air-kerma strength is that in a vacuum, above 5 keV, within NIST's aperture of 8 cm at 30 cm.
    bare = gpumc.Geometry((1, 1, 1), (-31,) * 3, (31,) * 3, VOID, solids=parts)
    aperture = gpumc.CylindricalShells((0, 0, -4), (0, 0, 4), [29.5, 30.5])
    kerma = run(bare, source, gpumc.Tally("air_kerma", aperture, energy=[5, 40]), 4e6)["air_kerma"]
    strength = kerma.mean.item() * (30**2 + 4**2 / 3)
    per_photon = per_strength * published.SEED_STRENGTH_PER_PHOTON
    return (
        Comparison("TG-43, I-125 seed 6711", "dose per photon, Gy", places, per_photon, *ours),
        Comparison(
            "The seed, by its own strength",
            "dose per air-kerma strength, 1/cm²",
            places,
            per_strength,
            *ours / strength,
        ),
    )


def time_to_precision(name, thickness, nuclide):
    """A row on the dose rate 1 m from 37 GBq, behind a wall in air, from a new problem to 2 %."""
    start = time.process_time()
    slab = gpumc.Box((30, -200, -200), (30 + thickness, 200, 200))
    wall, air = gpumc.Solid(gpumc.Material(nist=name), slab), gpumc.Material(nist="air")
    room = gpumc.Geometry((1, 1, 1), (-200,) * 3, (200,) * 3, air, solids=wall)
    source = gpumc.Source((0, 0, 0), energy={"nuclide": nuclide}, activity="37 GBq")
    tally = gpumc.Tally("ambient_dose", gpumc.Points([(100, 0, 0)]))
    problem = gpumc.Problem(room, source, tally, bias=gpumc.Bias(target="ambient_dose"))
    result = gpumc.run(problem, precision=0.02, seed=SEED, backend="native", threads=1)
    seconds, rate = time.process_time() - start, result["ambient_dose"].per_second()
    figures = f"{3.6e9 * rate.mean.item():.4g} | {100 * rate.rel_error.item():.1f} | {seconds:.1f}"
    return f"| {nuclide} | {thickness} cm of {name} | {figures} |"


def rows_of(part, *, every):
    """A row for each value, or one for the value that differs most."""
    percent = 100 * part.difference
    span = "" if every else f"{percent.min():+.1f} to {percent.max():+.1f}"
    errors = 100 * part.error / part.reference
    return [
        f"| {part.problem} | {part.quantity} | {part.places[at]} | {part.reference[at]:.4g} | "
        f"{part.value[at]:.4g} | {percent[at]:+.1f} ± {errors[at]:.2g} | {span} |"
        for at in (range(len(percent)) if every else [abs(percent).argmax()])
    ]


def main():
    constants = [rate_constants(*table) for table in published.RATE_CONSTANTS]
    others = [
        build_up("water", 1000),
        build_up("concrete", 100),
        build_up("iron", 1000),
        deep_build_up("iron", 1000),
        build_up("lead", 3000),
        build_up("lead", 10000),
        tube("lead", [0.05, 0.1, 0.2]),
        tube("steel", [0.2, 0.5, 1]),
        tube("gypsum", [2.8, 5.6, 11.2]),
        *map(annihilation, published.PET_TRANSMISSION),
        skyshine(),
        tank(),
        *map(sodium_iodide, published.SODIUM_IODIDE),
        *seed(),
    ]
    panels = {part.problem: [part] for part in (*constants, *others)}
    plots.differences(panels, page.DOCS / "images" / "validation-protection.png", columns=3)
    walls = ("concrete", 30), ("lead", 10)
    lines = [
        "| problem | quantity | at | reference | gpumc | difference, % | all its values, % |",
        "|---|---|---|--:|--:|--:|--:|",
        *(row for part in constants for row in rows_of(part, every=True)),
        *(row for part in others for row in rows_of(part, every=False)),
        "",
        "| 37 GBq of | behind | µSv/h at 1 m | error, % | CPU seconds on one thread, with set-up |",
        "|---|---|--:|--:|--:|",
        *(time_to_precision(*w, name) for name in ("Co-60", "Cs-137", "Ir-192") for w in walls),
    ]
    page.rewrite("radiation protection", *lines)
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
