"""Runs a one-group voxel problem with OpenMC, as a lattice: run_openmc.py INPUT.npz OUTPUT.npz

It scores track-length flux in every voxel, in the current folder.
"""

import os
import sys
from pathlib import Path

import numpy as np
import openmc

given = np.load(sys.argv[1])
labels, lower, upper = given["labels"], given["lower"], given["upper"]

groups = openmc.mgxs.EnergyGroups([0.0, 2e7])
library = openmc.MGXSLibrary(groups)
materials, universes = openmc.Materials(), []
for index, (total, scatter) in enumerate(zip(given["total"], given["scatter"], strict=True)):
    data = openmc.XSdata(f"m{index}", groups)
    data.order = 0
    data.set_total([total])
    data.set_absorption([total - scatter])
    data.set_scatter_matrix(np.full((1, 1, 1), scatter))
    library.add_xsdata(data)
    material = openmc.Material()
    material.set_density("macro", 1.0)
    material.add_macroscopic(data.name)
    materials.append(material)
    universes.append(openmc.Universe(cells=[openmc.Cell(fill=material)]))
library.export_to_hdf5("mgxs.h5")
os.environ["OPENMC_MG_CROSS_SECTIONS"] = materials.cross_sections = str(Path("mgxs.h5").resolve())

lattice = openmc.RectLattice()
lattice.lower_left, lattice.pitch = lower, (upper - lower) / labels.shape
lattice.universes = np.array(universes)[labels.T[:, ::-1]]  # [z][y, falling][x]
lattice.outer = universes[0]
sides = []
for axis, plane in enumerate((openmc.XPlane, openmc.YPlane, openmc.ZPlane)):
    low, high = (
        plane(corner[axis], boundary_type="reflective" if face in given["mirrors"] else "vacuum")
        for corner, face in ((lower, "xyz"[axis] + "-"), (upper, "xyz"[axis] + "+"))
    )
    sides += [+low, -high]
world = openmc.Cell(fill=lattice, region=openmc.Intersection(sides))

settings = openmc.Settings(run_mode="fixed source", energy_mode="multi-group")
settings.batches = int(given["batches"])
settings.particles = int(given["histories"]) // settings.batches
settings.source = openmc.IndependentSource(
    space=openmc.stats.Box(*given["source"]), energy=openmc.stats.Discrete([1e6], [1.0])
)
settings.output = {"summary": False, "tallies": False}
mesh = openmc.RegularMesh()
mesh.dimension, mesh.lower_left, mesh.upper_right = labels.shape, lower, upper
tally = openmc.Tally()
tally.filters, tally.scores = [openmc.MeshFilter(mesh)], ["flux"]

model = openmc.Model(openmc.Geometry([world]), materials, settings, openmc.Tallies([tally]))
program = str(Path(sys.executable).with_name("openmc"))
with openmc.StatePoint(model.run(threads=1, output=False, openmc_exec=program)) as state:
    flux = state.get_tally(scores=["flux"])
    mean, error = (
        values.reshape(labels.shape, order="F") / np.prod(lattice.pitch)
        for values in (flux.mean, flux.std_dev)
    )
    np.savez(sys.argv[2], mean=mean, std_error=error, seconds=state.runtime["transport"])
