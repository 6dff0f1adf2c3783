"""Probes take the heavy tail out of point detectors, and change nothing else."""

import dataclasses

import numpy as np
import pytest

import gpumc
from gpumc import Box, Faces, Geometry, Material, Points, Problem, Source, Tally
from gpumc._kernel.abi import Probes
from gpumc._prepare.build import tables_of
from gpumc.statistics import Estimate
from tests.kernel.apparatus import cube
from tests.problems import ALL_FACES, LEAD, WATER, assert_agrees
from validation.shields.catalogue import point_behind_thin_lead

pytestmark = pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")  # of runs without probes


def without_probes(problem):
    plain = problem.replace(title="without probes")
    tables = tables_of(plain)
    object.__setattr__(tables, "scene", dataclasses.replace(tables.scene, probes=Probes()))
    return plain


def henyey_greenstein(g, cosine):
    return (1 - g * g) / (4 * np.pi * (1 + g * g - 2 * g * cosine) ** 1.5)


@pytest.mark.slow
@pytest.mark.parametrize("is_beam", [False, True], ids=["point source", "parallel beam"])
def test_one_peaked_scattering_in_a_foil_agrees_with_quadrature(backend, is_beam):
    """The foil scatters into a group in which it is transparent, so nothing scatters twice."""
    g, depth, before, behind, half = 0.995, 0.2, 30.0, 20.0, 4.0
    foil = Material(
        total=[depth / 1e-3, 0], scatter=[[0, depth / 1e-3], [0, 0]], henyey_greenstein=[g, 0]
    )
    geometry = Geometry((1, 1, 1), (0, -half, -half), (1e-3, half, half), foil)
    source = Source((-before, 0, 0), gpumc.Cone((1, 0, 0), 12), {"groups": [1, 0]})
    if is_beam:
        source = source.replace(
            position=Box((-1, -half, -half), (-1, half, half)), direction=(1, 0, 0)
        )
    tally = Tally("flux", Points([(behind, 0, 0)]), energy="groups")

    edges = half * np.linspace(0, 1, 1201) ** 3
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    radius = np.hypot(middles[:, None], middles)
    incidence = 0 * radius if is_beam else np.arctan(radius / before)
    per_steradian = 1 / (2 * np.pi * (1 - np.cos(np.radians(12))))
    per_area = (
        1 / (2 * half) ** 2 if is_beam else per_steradian * np.cos(incidence) ** 3 / before**2
    )
    scatters = per_area * -np.expm1(-depth / np.cos(incidence))
    turn = np.cos(incidence + np.arctan(radius / behind))
    flux = 4 * widths @ (scatters * henyey_greenstein(g, turn) / (radius**2 + behind**2)) @ widths

    histories, sharper_than = (4e6, 0.01) if backend == "native" else (4e4, 0.09)
    point = gpumc.run(Problem(geometry, source, tally), histories, 20, 1, backend)["flux"]
    scattered = Estimate(point.mean[0, 1], point.std_error[0, 1])
    assert_agrees(scattered, flux, sharper_than=sharper_than, reference_error=2e-4)


def mixed_problem():
    """Photons that make pairs and fluoresce, with a tally of every other kind."""
    geometry = cube(WATER, 3, (3, 1, 1), paint=gpumc.Paint(LEAD, Box((-1, -3, -3), (1, 3, 3))))
    source = Source(
        (-5, 0, 0), gpumc.Cone((1, 0, 0), 40), {"lines": [100, 3000], "weights": [1, 1]}
    )
    tallies = {
        "deposit": Tally("energy", "voxels"),
        "tracks": Tally("flux", gpumc.Mesh((1, 1, 1), (-9, -9, -9), (9, 9, 9))),
        "collisions": Tally("flux", estimator="collision"),
        "escapes": Tally("energy_current", Faces(ALL_FACES)),
        "pulses": Tally("pulse_height", energy=[1, 500, 3001]),
    }
    return Problem(geometry, source, tallies, physics={"electrons": "local"})


def test_probes_leave_every_other_tally_and_counter_as_it_was(backend):
    problem = mixed_problem()
    point = {"point": Tally("air_kerma", Points([(8, 0, 0), (0, 5, 1)]))}
    probed = problem.replace(tallies=problem.tallies | point)
    assert tables_of(probed).scene.probes.count == 2
    ours, theirs = (gpumc.run(each, 2000, 5, 1, backend) for each in (probed, problem))
    assert ours.counters == theirs.counters
    for name, tally in theirs.items():
        np.testing.assert_allclose(ours[name].mean, tally.mean, rtol=1e-9)


@pytest.mark.slow
def test_probes_keep_the_mean_of_each_class_of_scattering():
    """At 60 keV coherent scattering is wide enough for a run without probes to be a reference."""
    wall = Geometry((1, 1, 1), (0, -4, -4), (0.3, 4, 4), LEAD.replace(density=1.0))
    source = Source((-4, 0, 0), gpumc.Cone((1, 0, 0), 50), 60)
    problem = Problem(wall, source, Tally("flux", Points([(4, 0, 0)]), scatter=True))
    ours = gpumc.run(problem, 5e6, 20, 1, "native")["flux"]
    theirs = gpumc.run(without_probes(problem), 3e7, 20, 2, "native")["flux"]
    pooled = Estimate(ours.mean, np.hypot(ours.std_error, theirs.std_error))
    assert_agrees(pooled, theirs.mean, sharper_than=np.array([0.01, 0.02, 0.02, 0.05]))


def test_coherent_scattering_behind_lead_has_no_heavy_tail():
    problem = point_behind_thin_lead().problem
    tally = problem.tallies["leak"].replace(scatter=True, statistics="history")
    problem = problem.replace(tallies={"leak": tally})
    ours, theirs = (
        gpumc.run(each, 1e6, 20, 1, "native")["leak"] for each in (problem, without_probes(problem))
    )
    once_coherent = 0, 2
    assert ours.moments.variance_of_variance[once_coherent] < 0.01
    assert ours.rel_error[once_coherent] < min(0.01, theirs.rel_error[once_coherent] / 5)


def test_a_long_history_keeps_its_probes_on_every_backend(backend):
    """On a GPU, probes that waited for their particle to end would overfill its short stack."""
    fog = Material(total=[5.0], scatter=[[4.95]], henyey_greenstein=0.9)
    problem = Problem(cube(fog, 4), Source((0, 0, 0)), Tally("flux", Points([(0, 0, 6)])))
    ours, theirs = (gpumc.run(problem, 60, 2, 1, each) for each in (backend, "native"))
    assert ours.counters["collisions"] > 20 * ours.histories
    np.testing.assert_allclose(ours["flux"].mean, theirs["flux"].mean, rtol=3e-3)
