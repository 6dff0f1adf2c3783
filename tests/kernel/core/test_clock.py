"""Time keeps its resolution, however late a particle starts."""

import numpy as np
import pytest

import gpumc
from gpumc import Faces, InputError, Points, Problem, Source, Tally
from tests.kernel.apparatus import VOID, Z, cube, plane, trace
from tests.problems import ALL_FACES, assert_agrees, one_group

# Σ, Σa, speed, and the time of a second pulse.
DIE_AWAYS = {
    "neutrons after a minute": (3.45, 0.22, 2.2e5, 60.0),
    "neutrons after a day": (3.45, 0.22, 2.2e5, 86_400.1),
    "light after a millisecond": (100.0, 5.0, 2.2e10, 1.0e-3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DIE_AWAYS)
def test_a_late_pulse_dies_away_as_the_first_does(backend, name):
    total, absorption, speed, late = DIE_AWAYS[name]
    delays = np.array([0, 0.5, 1.0, 2.0]) / (absorption * speed)
    tallies = {
        "collisions": Tally("absorption", time=late + delays, statistics="history"),
        "tracks": Tally("absorption", time=late + delays, estimator="track", statistics="history"),
    }
    tank = cube(one_group(total, total - absorption), reflective=ALL_FACES)
    pulses = [Source((0, 0, 0), time=0, strength=1e-9), Source((0, 0, 0), time=late)]
    histories, sharper_than = (1.5e6, 0.01) if backend == "native" else (2e4, 0.1)
    result = gpumc.run(Problem(tank, pulses, tallies, speeds=[speed]), histories, 2, 1, backend)
    for tally in result.values():
        assert_agrees(
            tally, -np.diff(np.exp(-absorption * speed * delays)), sharper_than=sharper_than
        )


def test_every_estimator_times_a_late_flight(backend):
    """At 1e6 cm/s, each crossing lies within a bin of a microsecond, 1,000 s after the start."""
    time = 1000.25 + 1e-6 * np.arange(5)
    tallies = {
        "plane": Tally("current", plane((0, 0, -0.5), Z, 1), time=time),
        "face": Tally("current", Faces(["z+"]), time=time),
        "point": Tally("flux", Points([(0, 0, 2.2)]), time=time),
    }
    cone = gpumc.Cone(Z, 1)
    sources = [Source((0, 0, -1.2), cone, time=time[0]), Source((0, 0, 0), time=0, strength=0)]
    result = trace(Problem(cube(VOID), sources, tallies, speeds=[1e6]), backend)
    arrivals = {name: np.flatnonzero(tally.mean).tolist() for name, tally in result.items()}
    assert arrivals == {"plane": [0], "face": [2], "point": [3]}


def test_particles_die_away_after_a_long_exposure(backend):
    """Emission for 200 lifetimes leaves 1/200 of the particles alive at its end."""
    lifetime, start = 1e-7, 50.0
    end = start + 200 * lifetime
    tank = cube(one_group(10.0, 9.0), reflective=ALL_FACES)
    sources = [Source((0, 0, 0), time=(start, end)), Source((0, 0, 0), time=0, strength=0)]
    tally = Tally(
        "absorption", time=[end - 100 * lifetime, end, end + lifetime], statistics="history"
    )
    histories, sharper_than = (2e6, 0.07) if backend == "native" else (5e4, 0.4)
    result = gpumc.run(Problem(tank, sources, tally, speeds=[1e7]), histories, 2, 1, backend)
    assert_agrees(result["absorption"], [0.5, (1 - np.exp(-1)) / 200], sharper_than=sharper_than)


def test_bins_that_a_birth_cannot_resolve_are_refused():
    sources = [Source((0, 0, 0), time=time) for time in (0, 1e4)]
    tally = Tally("flux", time=[1e4, 1e4 + 1e-9])
    with pytest.raises(InputError, match="run the late source by itself"):
        gpumc.run(Problem(cube(VOID), sources, tally, speeds=[1e10]), 100)
    alone = Problem(cube(VOID), sources[1:], tally, speeds=[1e10])
    assert gpumc.run(alone, 100, seed=1)["flux"].mean.item() > 0
