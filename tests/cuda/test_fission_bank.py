"""The fission bank on one GPU and on two."""

import numpy as np

import gpumc
from tests.eigenvalue.systems import bare_cube


def test_two_gpus_give_the_generations_of_one(emulator):
    problem = bare_cube(particles=1000, inactive=6)
    both, one = (gpumc.run(problem, 1e4, seed=1, devices=devices) for devices in ("all", 0))
    assert {launch.device for launch in emulator.launches} == {0, 1}
    np.testing.assert_allclose(both.k.by_generation, one.k.by_generation, rtol=1e-12)
    np.testing.assert_allclose(both["power"].mean, one["power"].mean, rtol=1e-10)


def test_the_bank_stays_on_the_gpu(emulator, monkeypatch):
    monkeypatch.setattr("gpumc._run.eigenvalue.bank._MOST_CELLS", 8)
    moved = []
    for generations in 5, 10:
        emulator.uploaded = emulator.downloaded = 0
        gpumc.run(bare_cube(particles=5000, inactive=6), 5000 * generations, 5, 1, "cuda")
        moved.append(emulator.uploaded + emulator.downloaded)
    assert moved[1] - moved[0] < 16 * 5000  # Five generations move less than one bank.
