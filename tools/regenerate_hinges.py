"""Rebuild gpumc/_data/hinges.npz: the deflection of an electron's step, for every material.

python tools/regenerate_hinges.py [--check]

The law is that of Goudsmit and Saunderson, Phys. Rev. 57, 24 (1940), for single collisions with
Wentzel's density η(1 + η)/(μ + η)². A material takes the η that has its own G₂/G₁.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from gpumc._tables.hinges import SHAPES, STRENGTHS
from gpumc._tables.quantiles import PLACES

TARGET = Path(__file__).parents[1] / "gpumc" / "_data" / "hinges.npz"
TERMS = 8000
MU = np.geomspace(1e-8, 1, 900)
ABOUT = (
    "versines[level, shape, place]: the 1 - cos of a step's deflection that is exceeded with the "
    "probability place^4. gpumc/_tables/hinges.py gives the levels and the shapes."
)


def wentzel_losses(eta: float, terms: int) -> np.ndarray:
    """One minus each Legendre moment of Wentzel's density, from Legendre's functions Q."""
    if eta < 1e-12:  # The recurrence would lose η to rounding, and its first order suffices.
        order = np.arange(terms)
        harmonic = np.append(0, np.cumsum(1 / order[1:]))
        return order * (order + 1) * eta * (1 - np.log(eta) - 2 * harmonic)
    x = 1 + 2 * np.longdouble(eta)
    # The recurrence is unstable, and is followed only until the moments have died away.
    stable = min(terms, int(22 / np.arccosh(x)) + 3)
    q = np.empty(stable, np.longdouble)
    q[0] = np.log1p(2 / (x - 1)) / 2
    q[1] = x * q[0] - 1
    for n in range(1, stable - 1):
        q[n + 1] = ((2 * n + 1) * x * q[n] - n * q[n - 1]) / (n + 1)
    losses = np.ones(terms)
    losses[0], losses[1:stable] = 0, 1 - np.arange(1, stable) * (q[:-1] - x * q[1:])
    return losses


def screening_for(shape: float) -> float:
    def misfit(log_eta: float) -> float:
        _, first, second = wentzel_losses(np.exp(log_eta), 3)
        return float(second / first - (3 - 1 / shape))

    return float(np.exp(brentq(misfit, -50, 5)))


def with_mean(versines: np.ndarray, mean: float) -> np.ndarray:
    """Scale a row so that its mean, as the kernels interpolate it, is exact."""
    fine = np.linspace(0, 1, 64 * (len(PLACES) - 1) + 1)
    for _ in range(20):
        now = np.interp((fine[1:] + fine[:-1]) / 2, PLACES, versines) @ np.diff(fine**4)
        versines = np.minimum(versines * mean / now, 2)
    return versines


def deflections() -> np.ndarray:
    legendre = np.polynomial.legendre.legvander(1 - 2 * MU, TERMS)
    # The probability up to μ that each term of the series gives.
    integrals = np.column_stack([MU, (legendre[:, :-2] - legendre[:, 2:]) / 2])
    table = np.empty((len(STRENGTHS), len(SHAPES), len(PLACES)))
    for column, shape in enumerate(SHAPES):
        losses = wentzel_losses(screening_for(shape), TERMS)
        collisions = STRENGTHS[:, None] / losses[1]
        unturned = np.exp(-collisions)
        cdfs = unturned + (np.exp(-collisions * losses) - unturned) @ integrals.T
        for level, cdf in enumerate(np.maximum.accumulate(cdfs, axis=1)):
            versines = 2 * np.interp(1 - PLACES**4, cdf, MU, left=0)
            table[level, column] = with_mean(versines, -np.expm1(-STRENGTHS[level]))
    return table.astype(np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the table of multiple scattering.")
    parser.add_argument("--check", action="store_true", help="compare, and write nothing")
    versines = deflections()
    if not parser.parse_args().check:
        np.savez_compressed(TARGET, versines=versines, about=ABOUT)
    with np.load(TARGET) as stored:
        if not np.allclose(stored["versines"], versines, rtol=1e-3, atol=1e-7):
            sys.exit(f"{TARGET} differs from its computation")
    print(f"{TARGET} matches its computation")


if __name__ == "__main__":
    main()
