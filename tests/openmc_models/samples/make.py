"""Writes the sample models with OpenMC's own API, and what OpenMC finds in them.

Run it in this folder with .venv-peers/bin/python, which `make bench` installs. Names on the
command line choose among the models. All the cross sections are made up.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import openmc
import openmc.lib
from openmc.model import RectangularParallelepiped, RectangularPrism, RightCircularCylinder

FOLDER = Path(__file__).resolve().parent
GROUPS = openmc.mgxs.EnergyGroups([1e-5, 5e5, 2e7])
POINTS = 1500
GENERATIONS_PER_BATCH = 10


def entry(name, absorption, scatter, p1=0.0, factors=(1.0,)):
    """Its cross sections at 294 K, 594 K and so on have these factors."""
    kelvins = 294.0 + 300 * np.arange(len(factors))
    data = openmc.XSdata(name, GROUPS, kelvins, num_delayed_groups=2)
    data.order, data.atomic_weight_ratio = 1, 10.0 * len(name)
    for factor, kelvin in zip(factors, kelvins, strict=True):
        data.set_absorption(factor * np.array(absorption), kelvin)
        data.set_total(factor * np.array(absorption) + np.sum(scatter, axis=1), kelvin)
        data.set_scatter_matrix(np.multiply.outer(scatter, [1, p1]), kelvin)
    return data


def write_library():
    scatter, chi = [[0.25, 0.03], [0.002, 0.4]], np.array([0.9, 0.1])
    fuel = entry("fuel", [0.02, 0.2], scatter)
    fuel.set_fission(np.array([0.008, 0.14]), 294.0)
    fuel.set_nu_fission(np.array([0.021, 0.34]), 294.0)
    fuel.set_chi(chi, 294.0)
    fuel.set_beta(np.array([0.002, 0.004]), 294.0)
    hot = entry("hot_fuel", [0.02, 0.2], scatter, factors=(1.0, 1.3))
    for kelvin in hot.temperatures:
        hot.set_fission(np.array([0.01, 0.12]), kelvin)
        hot.set_prompt_nu_fission(np.outer([0.02, 0.25], chi), kelvin)
        hot.set_delayed_nu_fission(
            np.multiply.outer([0.1, 0.05], np.outer([0.02, 0.25], chi)), kelvin
        )
    water = entry("water", [0.001, 0.02], [[0.3, 0.15], [0.001, 1.3]], p1=0.3, factors=(1.0, 1.0))
    clad = entry("clad", [0.003, 0.01], [[0.2, 0.005], [0.0, 0.25]])
    library = openmc.MGXSLibrary(GROUPS, num_delayed_groups=2)
    for each in fuel, hot, water, clad:
        for kelvin in each.temperatures:
            each.set_decay_rate(np.array([0.1, 1.0]), kelvin)
        library.add_xsdata(each)
    library.export_to_hdf5(FOLDER / "mgxs.h5")


def macroscopic(name, density=1.0):
    material = openmc.Material(name=name)
    material.set_density("macro", density)
    material.add_macroscopic(name)
    return material


def mixture(name, units, density, kind, **amounts):
    material = openmc.Material(name=name)
    material.set_density(units, density)
    # The API takes only the names of real nuclides, which a multigroup library need not have.
    material._nuclides += [openmc.material.NuclideTuple(*pair, kind) for pair in amounts.items()]
    return material


def universe(*parts):
    return openmc.Universe(cells=[openmc.Cell(fill=fill, region=region) for fill, region in parts])


def tally(name, scores, *filters):
    made = openmc.Tally(name=name)
    made.scores, made.filters = scores, list(filters)
    return made


def on_mesh(shape, lower, upper):
    mesh = openmc.RegularMesh()
    mesh.dimension, mesh.lower_left, mesh.upper_right = shape, lower, upper
    return openmc.MeshFilter(mesh)


def settings(source, particles=2000, **more):
    more = {"batches": 60, "inactive": 5, "generations_per_batch": GENERATIONS_PER_BATCH} | more
    return openmc.Settings(energy_mode="multi-group", source=source, particles=particles, **more)


def core():
    """Nested lattices of clad pins, with no boundary along z."""
    fuel, clad, water = map(macroscopic, ["fuel", "clad", "water"])
    pellet, gap, tube = (openmc.ZCylinder(r=radius) for radius in (0.45, 0.47, 0.55))
    pin = universe((fuel, -pellet), (None, +pellet & -gap), (clad, +gap & -tube), (water, +tube))
    rod, pool = universe((clad, -tube), (water, +tube)), universe((water, None))

    def lattice(rows, pitch, lower):
        made = openmc.RectLattice()
        made.pitch, made.lower_left, made.universes, made.outer = [pitch] * 2, lower, rows, pool
        return made

    rows = [[pin] * 5, [pin, rod, pin, pin, pool], [pin] * 5, [rod, *[pin] * 4], [pin] * 5]
    assembly = universe((lattice(rows, 1.3, (-3.25, -3.25)), None))
    assemblies = lattice([[assembly, pool, pool], [assembly] * 3], 6.5, (-3.25, 0))
    box = +openmc.XPlane(0, boundary_type="reflective") & -openmc.XPlane(20, boundary_type="vacuum")
    box &= +openmc.YPlane(0, boundary_type="reflective") & -openmc.YPlane(
        17, boundary_type="vacuum"
    )
    cells, energy = on_mesh((3, 2), (0, 0), (15, 12)), openmc.EnergyFilter(GROUPS.group_edges)
    tallies = [tally("map", ["flux", "nu-fission"], cells, energy), tally("all", ["fission"])]
    guess = openmc.IndependentSource(openmc.stats.Box((0, 0, -1), (12, 6, 1)))
    geometry = openmc.Geometry(universe((assemblies, box)))
    return openmc.Model(geometry, settings=settings(guess), tallies=tallies)


def hexagons():
    """Hexagonal lattices of both orientations, one of them turned, in a cylinder."""
    fuel, clad, water = macroscopic("fuel", 1.5), macroscopic("clad"), macroscopic("water")
    rod, ball = openmc.ZCylinder(r=1.2), openmc.Sphere(x0=0.6, r=1.7)
    pin, pebble = universe((fuel, -rod), (water, +rod)), universe((fuel, -ball), (water, +ball))
    block, pool = universe((clad, None)), universe((water, None))
    rings = [
        [pin, pin, block, *[pin] * 6, pool, pin, pin],
        [pebble, pin, pin, block, pin, pin],
        [pin],
    ]
    flat, stacked = openmc.HexLattice(), openmc.HexLattice()
    flat.center, flat.pitch, flat.universes, flat.outer = (0.5, 0), [3.0], rings, pool
    stacked.center, stacked.pitch, stacked.orientation = (0, 0, -5), (3.2, 4.0), "x"
    stacked.universes, stacked.outer = [rings, [ring[::-1] for ring in rings]], pool
    can, middle = (
        RightCircularCylinder((0, 0, -10), 20, 11, boundary_type="vacuum"),
        openmc.ZPlane(0),
    )
    upper = openmc.Cell(fill=flat, region=-can & +middle)
    upper.rotation, upper.translation = (10, -15, 20), (1, -0.5, 4)
    geometry = openmc.Geometry([upper, openmc.Cell(fill=stacked, region=-can & -middle)])
    tallies = [tally("map", ["flux", "fission"], on_mesh((2, 2, 2), (-12,) * 3, (12,) * 3))]
    guess = openmc.IndependentSource(openmc.stats.Box((-5,) * 3, (5,) * 3))
    guess.constraints = {"fissionable": True}
    return openmc.Model(geometry, settings=settings(guess), tallies=tallies)


def shield():
    """A fixed source among cones, oblique planes, unions and complements, in half a sphere."""
    fuel, water = macroscopic("fuel"), macroscopic("water", 0.5)
    steel = mixture("steel", "g/cm3", 90.0, "wo", clad=3.0, water=1.0)
    slurry = mixture("slurry", "atom/b-cm", 0.8, "ao", fuel=1.0, water=2.0)
    inside = -openmc.Sphere(r=12, boundary_type="vacuum") & +openmc.ZPlane(
        0, boundary_type="reflective"
    )
    crate = -RectangularParallelepiped(-7, -3, -2, 3, 1, 4) | -openmc.Sphere(-5, 3, 3, 1.5)
    funnel = -openmc.XCone(4, 0, 3, 0.3) & +openmc.XPlane(1) & -openmc.XPlane(8)
    wedge = +openmc.Plane(0.2, 1, 0.5, 8) & ~(-openmc.YCylinder(0, 3, 1.5))
    duct = -openmc.YCylinder(0, 3, 1) & -openmc.YPlane(-1)
    rest = ~crate & ~funnel & ~wedge & ~duct
    parts = (fuel, crate), (steel, funnel), (slurry, wedge), (None, duct), (water, rest)
    geometry = openmc.Geometry(universe(*((fill, region & inside) for fill, region in parts)))
    lines = openmc.stats.Discrete([1e3, 1e6], [0.3, 0.7])
    beam = openmc.stats.Monodirectional((0.6, 0.8, 0))
    sources = [
        openmc.IndependentSource(openmc.stats.Box((-2, -1, 1), (0, 1, 2)), strength=0.6),
        openmc.IndependentSource(openmc.stats.Point((0, 0, 3)), beam, lines, strength=0.4),
    ]
    filters = openmc.MaterialFilter([fuel, water, steel, slurry]), openmc.EnergyFilter([0, 2e7])
    run = openmc.Settings(energy_mode="multi-group", run_mode="fixed source", source=sources)
    run.batches, run.particles = 50, 20_000
    return openmc.Model(geometry, settings=run, tallies=[tally("taken", ["absorption"], *filters)])


def pincell():
    """In separate files, with delayed neutrons and a temperature between those of the library."""
    pellet, cell = openmc.ZCylinder(r=0.5), RectangularPrism(1.3, 1.3, boundary_type="reflective")
    hot = openmc.Cell(fill=macroscopic("hot_fuel"), region=-pellet)
    hot.temperature = 394
    geometry = openmc.Geometry(
        [hot, openmc.Cell(fill=macroscopic("water"), region=+pellet & -cell)]
    )
    guess = openmc.IndependentSource(openmc.stats.Point())
    method = {"method": "interpolation", "default": 294}
    mesh = on_mesh((2, 1, 1), (-0.65, -0.65, -1e50), (0.65, 0.65, 1e50))
    tallies = [tally("halves", ["fission"], mesh)]
    return openmc.Model(geometry, settings=settings(guess, temperature=method), tallies=tallies)


def material_at(point):
    with contextlib.suppress(openmc.exceptions.GeometryError):
        material = openmc.lib.find_material(point)
        return material.name if material else "void"
    return "outside"


def answers(model):
    model.materials.cross_sections = str(FOLDER / "mgxs.h5")
    model.export_to_model_xml()
    with openmc.lib.run_in_memory(args=["--threads", "1"], output=False):
        box = np.clip(list(model.geometry.bounding_box), -40, 40)
        box[:, np.isinf(model.geometry.bounding_box.width)] = [[-0.5], [0.5]]
        points = np.random.default_rng(1).uniform(*box, (POINTS, 3)).round(3).clip(*box * 0.999)
        found = {"points": points.tolist(), "materials": list(map(material_at, points))}
        openmc.lib.run(output=False)
    with openmc.StatePoint(f"statepoint.{model.settings.batches}.h5", autolink=False) as state:
        if state.run_mode == "eigenvalue":
            found["k"] = [state.keff.n, state.keff.s]
        for each in state.tallies.values():
            found[each.name] = [each.mean[:, 0].T.tolist(), each.std_dev[:, 0].T.tolist()]
    return found


def main():
    openmc.config["resolve_paths"] = False
    write_library()
    for build in core, hexagons, shield, pincell:
        if sys.argv[1:] and build.__name__ not in sys.argv:
            continue
        openmc.reset_auto_ids()
        model = build()
        model.materials = openmc.Materials(model.geometry.get_all_materials().values())
        model.materials.cross_sections = "../mgxs.h5"
        (folder := FOLDER / build.__name__).mkdir(exist_ok=True)
        if build is pincell:
            model.export_to_xml(folder)
        else:
            model.export_to_model_xml(folder / "model.xml")
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            text = json.dumps(answers(model), separators=(",", ":"))
        (folder / "openmc.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
