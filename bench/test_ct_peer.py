"""Dose in a CT beside ompmc, with the same voxels, media, densities and beam.

Times are CPU seconds on one thread. GPUMC_BENCH_CT may name a scan, to stand in for the built-in
phantom.
"""

import os
import time

import numpy as np
import pytest

import gpumc
from bench import models
from bench.merit import Runs, median_ratio, squared_bias
from bench.timing import BATCHES

# ompmc has few tissues, so both codes get these. Each has its upper density in g/cm³, and the
# composition of ompmc's PEGS file. A material's own density is replaced by that of each voxel.
MEDIA = {
    "air": (0.044, {"C": 0.0124, "N": 75.52, "O": 23.18, "Ar": 1.283}),
    "lung": (
        0.302,
        {"H": 10.3, "C": 10.5, "N": 3.1, "O": 74.9, "Na": 0.2, "P": 0.2, "S": 0.3, "Cl": 0.3}
        | {"K": 0.2},
    ),
    "tissue": (1.101, {"H": 10.1172, "C": 11.1, "N": 2.6, "O": 76.1828}),
    "bone": (
        np.inf,
        {"H": 4.7234, "C": 14.433, "N": 4.199, "O": 44.6096, "Mg": 0.22, "P": 10.497}
        | {"S": 0.315, "Ca": 20.993, "Zn": 0.01},
    ),
}
CELL = 0.6  # cm, of the smoothed tally
HISTORIES, ROUNDS = 4e6, 2  # of gpumc's runs
SPLITTINGS = 1, 5, 10, 20, 40, 80
# A history takes ompmc about as long as its split photons and five more. Its runs are sized in such
# photons, for the scan of its splitting and for the comparison.
SCAN_PHOTONS, PHOTONS = 1e6, 3e6


def in_ompmc_media(scan):
    labels = np.searchsorted([upper for upper, _ in MEDIA.values()], scan.density)
    geometry = gpumc.Geometry(
        lower=scan.lower, upper=scan.upper, labels=labels, legend=list(MEDIA), density=scan.density
    )
    materials = {name: gpumc.Material(1.0, parts) for name, (_, parts) in MEDIA.items()}
    return models.exposure(geometry, materials=materials)


def photons_of(source, count, random):
    """Sample a tube that covers all angles at every z. Its fan is uniform in solid angle."""
    orbit, fan, bins = source.position, source.direction, source.energy.bins
    across, along = random.uniform(-0.5, 0.5, (2, 2 * count)) * [[fan.fan], [fan.collimation]]
    lengths = np.sqrt(across**2 + along**2 + orbit.radius**2)
    kept = np.flatnonzero(random.random(2 * count) < (orbit.radius / lengths) ** 3)[:count]
    tube = np.exp(2j * np.pi * random.random(count))  # x + iy
    flat = (1j * across[kept] - orbit.radius) * tube
    z = orbit.length * random.uniform(-0.5, 0.5, count)
    chosen = random.choice(len(bins), count, p=bins[:, 2] / bins[:, 2].sum())
    return {
        "kev": random.uniform(*bins[chosen, :2].T),
        "positions": np.c_[orbit.radius * tube.real, orbit.radius * tube.imag, z] + orbit.centre,
        "directions": np.c_[flat.real, flat.imag, along[kept]] / lengths[kept, None],
    }


def timed(problem, histories, seed):
    start = time.process_time()
    dose = gpumc.run(problem, histories, BATCHES, seed, "native", 1, progress=False)["result"]
    return {"mean": dose.mean, "error": dose.std_error, "seconds": time.process_time() - start}


def quarters(energy):
    """The energy in each quarter of the scan, along x, y and z."""
    slabs = (np.array_split(energy, 4, axis) for axis in range(3))
    return np.array([[slab.sum() for slab in along] for along in slabs])


@pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")
def test_ct_dose_beside_ompmc(benchmark, peer, record):
    """The figure of merit is the median over the body. ompmc runs with its best splitting."""
    plain = in_ompmc_media(models.scan(os.environ.get("GPUMC_BENCH_CT")))
    smooth = plain.replace(tallies={"result": plain.tallies["result"].replace(smooth=CELL)})
    geometry, is_body = plain.geometry, plain.geometry.density > 0.5

    def ompmc(splitting, size, seed):
        count = BATCHES * round(size / (splitting + 5) / BATCHES)
        photons = photons_of(plain.sources[0], count, np.random.default_rng(seed))
        settings = {"splitting": splitting, "seed": seed, "batches": BATCHES}
        found = peer("ompmc_photons", **models.voxels_of(geometry), **photons, **settings)
        return found | {"histories": count}

    def cost(runs):
        """The variance times the time, in each voxel of the body."""
        return is_body * runs.variance * runs.seconds.min()

    costs = {n: cost(Runs([ompmc(n, SCAN_PHOTONS, 100 + n)])) for n in SPLITTINGS}
    merits = {n: median_ratio(costs[1], each) for n, each in costs.items()}
    splitting = max(merits, key=merits.get)
    detail = ", ".join(f"{merit:.2f} at {n}" for n, merit in merits.items())
    record("CT dose: ompmc's best splitting", splitting, detail=f"figure of merit {detail}")

    def one_round(seed):
        ours = [timed(problem, HISTORIES, seed) for problem in (plain, smooth)]
        return [*ours, ompmc(splitting, PHOTONS, seed)]

    for problem in plain, smooth:
        timed(problem, 1000, 0)  # This builds the tables.
    rounds = benchmark.pedantic(lambda: [one_round(seed + 1) for seed in range(ROUNDS)])
    unbiased, smoothed, theirs = map(Runs, zip(*rounds, strict=True))

    energy, their_energy = (runs.mean * geometry.density for runs in (unbiased, theirs))
    ratios = {}
    for name in "tissue", "bone":
        voxels = geometry.material_indices == geometry.material_names.index(name)
        ratios[name] = energy[voxels].sum() / their_energy[voxels].sum()
    record(
        "CT dose, unbiased: figure of merit over ompmc's",
        median_ratio(cost(theirs), cost(unbiased)),
        at_least=70,
        detail=f"{HISTORIES / unbiased.seconds.min():,.0f} and "
        f"{rounds[0][2]['histories'] / theirs.seconds.min():,.0f} histories/s; dose ratio "
        + ", ".join(f"{ratio:.4f} in {name}" for name, ratio in ratios.items()),
    )
    doses = (np.array([runs[side]["mean"][is_body] for runs in rounds]) for side in (1, 0))
    square, doubt, mean = squared_bias(*doses)
    record(
        "CT dose, smoothed: figure of merit over ompmc's",
        median_ratio(cost(theirs), cost(smoothed)),
        at_least=1000,
        detail=f"{HISTORIES / smoothed.seconds.min():,.0f} histories/s; rms bias in the body "
        f"{np.sqrt(square):.2f} %, under {np.sqrt(square + 2 * doubt):.2f}, mean {mean:+.2f}",
    )

    for runs in unbiased, smoothed, theirs:
        assert runs.understatement() == pytest.approx(1, abs=0.2)
    # ompmc has no binding in Compton scattering, and other cross sections.
    assert ratios == pytest.approx({"tissue": 1, "bone": 1}, rel=0.02)
    assert quarters(energy) == pytest.approx(quarters(their_energy), abs=0.01 * energy.sum())
