"""Runs a multigroup problem of solids with OpenMC: run_openmc_solids.py INPUT.npz OUTPUT.npz

INPUT has `problem`, the text of a problem file, and `histories` and `batches`, which count active
ones. A batch of an eigenvalue problem is a whole number of generations. What cannot be converted
is refused.

OUTPUT has `NAME.mean` and `NAME.std_error` for each tally, in gpumc's shapes and per source
particle; `k.mean` and `k.std_error`; the `histories` that scored; and the CPU `seconds` of all
transport. A flux is given as a track length in cm: it is not divided by the bin's volume.
"""

import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import openmc
import openmc.lib
from openmc_geometry import Cells
from quadrics import TOUCH, allow

VOID = 1e-11  # 1/cm, of pure scattering. No filter of materials sees a true void.


def materials_of(tables, groups):
    library, materials = openmc.MGXSLibrary(groups), {}
    for index, (name, table) in enumerate(tables.items()):
        allow(table, "total", "scatter", "scatter_p1", "fission", "nu_fission", "chi")
        total = np.array(table["total"], float)
        scatter = table.get("scatter", 0) + np.diag(VOID * (total == 0))
        total = np.maximum(total, VOID)
        moments = np.dstack([scatter, table["scatter_p1"]] if "scatter_p1" in table else [scatter])
        data = openmc.XSdata(f"m{index}", groups)
        data.order = moments.shape[2] - 1
        data.set_total(total)
        data.set_absorption((total - scatter.sum(axis=1)).clip(0))
        data.set_scatter_matrix(moments)
        if "nu_fission" in table:
            chi = np.array(table.get("chi", [1]), float)
            data.set_fission(table.get("fission", 0 * total))
            data.set_nu_fission(table["nu_fission"])
            data.set_chi(chi / chi.sum())
        library.add_xsdata(data)
        materials[name] = openmc.Material()
        materials[name].set_density("macro", 1.0)
        materials[name].add_macroscopic(data.name)
    library.export_to_hdf5("mgxs.h5")
    return materials


def source_of(table, share, cells, solids, groups):
    allow(table, "position", "direction", "energy", "strength")
    position, direction = table["position"], table.get("direction", "isotropic")
    constraints = None
    if isinstance(position, list):
        box = position, position
    elif "solid" in position:
        index = [solid.get("name") for solid in solids].index(position["solid"])
        box, constraints = cells.boxes[index], {"domains": cells.of_solids[index]}
    else:
        box = allow(position, "lower", "upper")["lower"], position["upper"]
    if not constraints and not np.array_equal(np.clip(box, cells.lower, cells.upper), box):
        raise SystemExit("cannot be converted for OpenMC: a source outside the geometry")
    lower, upper = np.clip(box, cells.lower + TOUCH, cells.upper - TOUCH)

    if direction == "isotropic":
        angle = openmc.stats.Isotropic()
    elif isinstance(direction, list):
        angle = openmc.stats.Monodirectional(direction / np.linalg.norm(direction))
    else:
        axis = allow(direction, "axis", "half_angle")["axis"] / np.linalg.norm(direction["axis"])
        cosines = openmc.stats.Uniform(np.cos(np.radians(direction["half_angle"])), 1)
        aside = np.linalg.svd(axis[None])[2][1]
        angle = openmc.stats.PolarAzimuthal(cosines, None, axis, aside)
    weights = np.array(table.get("energy", {"groups": [1]})["groups"], float)
    energy = openmc.stats.Discrete(groups.group_edges[:0:-1] - 0.5, weights / weights.sum())
    space = openmc.stats.Box(lower, upper + 1e-12)
    return openmc.IndependentSource(space, angle, energy, strength=share, constraints=constraints)


def tally_of(table, cells, materials, groups):
    """OpenMC's tally, and the function that arranges its bins as gpumc does."""
    allow(table, "score", "over", "energy", "estimator", "statistics")
    over, tally = table.get("over", "all"), openmc.Tally()
    if over == "all":
        shape = []
    elif over == "materials":
        tally.filters, shape = [openmc.MaterialFilter(list(materials.values()))], [len(materials)]
    elif over == "solids":
        if any(len(each) != 1 for each in cells.of_solids):
            raise SystemExit("cannot be converted for OpenMC: a tally over copied or hidden solids")
        tally.filters = [openmc.CellFilter([cell for (cell,) in cells.of_solids])]
        shape = [len(cells.of_solids)]
    elif "faces" in over:
        planes = [cells.faces[face] for face in over["faces"]]
        tally.filters, shape = [openmc.SurfaceFilter(planes)], [len(planes)]
    elif "centre" in over:
        mesh = openmc.SphericalMesh(np.array(over["radii"], float), origin=over["centre"])
        tally.filters, shape = [openmc.MeshFilter(mesh)], [len(over["radii"]) - 1]
    else:
        mesh, shape = openmc.RegularMesh(), allow(over, "shape", "lower", "upper")["shape"]
        mesh.dimension, mesh.lower_left, mesh.upper_right = shape, over["lower"], over["upper"]
        tally.filters = [openmc.MeshFilter(mesh)]
    if by_group := {None: False, "groups": True}[table.get("energy")]:
        tally.filters = [*tally.filters, openmc.EnergyFilter(groups.group_edges)]
    tally.scores = [table["score"].replace("_", "-")]

    def arranged(values):
        """In OpenMC x runs fastest, energy rises, and a current has the sign of its axis."""
        by_energy = np.abs(values).reshape(int(np.prod(shape)), -1)[:, ::-1]
        in_space = by_energy.reshape([*shape, -1], order="F")
        return in_space if by_group else in_space[..., 0]

    return tally, arranged


def settings_of(problem, histories, batches):
    settings = openmc.Settings(energy_mode="multi-group", verbosity=1, max_lost_particles=1)
    settings.output, settings.sourcepoint = {"summary": False, "tallies": False}, {"write": False}
    if "eigenvalue" not in problem:
        settings.run_mode = "fixed source"
        settings.batches, settings.particles = batches, histories // batches
        return settings
    settings.particles = problem["eigenvalue"]["particles"]
    settings.generations_per_batch = max(histories // (batches * settings.particles), 1)
    settings.inactive = -(-problem["eigenvalue"]["inactive"] // settings.generations_per_batch)
    settings.batches = settings.inactive + batches
    return settings


def run(problem, histories, batches):
    allow(problem, "title", "geometry", "materials", "sources", "tallies", "eigenvalue")
    count = len(next(iter(problem["materials"].values()))["total"])
    groups = openmc.mgxs.EnergyGroups(np.arange(count + 1.0))  # The energies are only labels.
    materials = materials_of(problem["materials"], groups)
    cells = Cells(problem["geometry"], materials)
    settings = settings_of(problem, histories, batches)
    strengths = [source.get("strength", 1) for source in problem["sources"]]
    solids = problem["geometry"].get("solids", [])
    settings.source = [
        source_of(source, strength / sum(strengths), cells, solids, groups)
        for source, strength in zip(problem["sources"], strengths, strict=True)
    ]
    tallies = {
        name: tally_of(table, cells, materials, groups)
        for name, table in problem.get("tallies", {}).items()
    }
    model = openmc.Model(cells.geometry, openmc.Materials(materials.values()), settings)
    model.materials.cross_sections = str(Path("mgxs.h5").resolve())
    model.tallies = [tally for tally, _ in tallies.values()]
    model.export_to_model_xml()
    with openmc.lib.run_in_memory(args=["--threads", "1"], output=False):
        start = time.process_time()
        openmc.lib.run(output=False)
        found = {"seconds": time.process_time() - start}

    found["histories"] = batches * settings.particles * (settings.generations_per_batch or 1)
    with openmc.StatePoint(f"statepoint.{settings.batches}.h5") as state:
        if "eigenvalue" in problem:
            found["k.mean"], found["k.std_error"] = state.keff.n, state.keff.s
        for name, (tally, arranged) in tallies.items():
            scored = state.tallies[tally.id]
            found[f"{name}.mean"] = arranged(scored.mean)
            found[f"{name}.std_error"] = arranged(scored.std_dev)
    return found


if __name__ == "__main__":
    given = np.load(sys.argv[1])
    counts = int(given["histories"]), int(given["batches"])
    np.savez(sys.argv[2], **run(tomllib.loads(str(given["problem"])), *counts))
