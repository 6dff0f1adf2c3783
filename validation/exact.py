"""Deterministic answers to transport problems. They share no code with gpumc."""

import itertools

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import expn


def transfer_matrix(material):
    """[from][to], in 1/cm: particles that scattering and fission put into a group."""
    transfer = np.array(material.scatter)
    if material.nu_fission is not None:
        chi = np.ones(1) if material.chi is None else material.chi / material.chi.sum()
        transfer += np.outer(material.nu_fission, chi)
    return transfer


def infinite_medium(material, source):
    """Track length by group, in cm per source particle."""
    return np.linalg.solve(np.diag(material.total) - transfer_matrix(material).T, source)


def infinite_medium_pulse(material, source, speeds, edges):
    """Track length [group][time bin] after a pulse at time zero."""
    rates = (transfer_matrix(material).T - np.diag(material.total)) * speeds
    population = np.array([expm(rates * time) @ source for time in edges]).T
    return np.asarray(speeds)[:, None] * np.linalg.solve(rates, np.diff(population))


def point_source_flux(albedo, distances):
    """Around an isotropic point in an endless isotropic scatterer, in units of mean free paths.

    It is the inverse of the Fourier transform A / (1 - albedo A), with A = arctan(k) / k: one
    pole, and an integral along the branch cut.
    """
    k = brentq(lambda k: albedo * np.arctanh(k) - k, 1e-6, 1 - 1e-15)
    residue = 2 * k**2 * (1 - k**2) / (albedo * (k**2 + albedo - 1))

    def along_cut(mu, r):
        spread = (1 - albedo * mu * np.arctanh(mu)) ** 2 + (np.pi * albedo * mu / 2) ** 2
        return np.exp(-r / mu) / (mu**2 * spread)

    cut = np.array([quad(along_cut, 0, 1, (r,), limit=200)[0] for r in distances])
    return (residue * np.exp(-k * np.array(distances)) + cut) / (4 * np.pi * np.array(distances))


def slab_flux(widths, materials, emission, *, mirrored=False):
    """Track length [cell][group] in a slab of isotropic scatterers, by collision probabilities.

    `emission` is [cell][group], isotropic and even within each cell. The error goes as the square
    of the cells' optical width. With `mirrored` the first face reflects.
    """
    widths, emission = np.asarray(widths, float), np.asarray(emission, float)
    cells, groups = emission.shape
    totals = np.maximum([material.total for material in materials], 1e-5)  # a void is the limit
    flights = np.zeros((cells, groups, cells, groups))
    for group, total in enumerate(totals.T):
        depth = np.concatenate([[0], np.cumsum(total * widths)])
        kernel = -expn(3, abs(depth[:, None] - depth))
        if mirrored:
            kernel += expn(3, depth[:, None] + depth)
        pairs = np.diff(np.diff(kernel, axis=0), axis=1) / 2 + np.diag(total * widths)
        flights[:, group, :, group] = pairs / np.outer(total, total * widths)
    transfers = np.array([transfer_matrix(material) for material in materials])
    size = cells * groups
    again = np.einsum("igjh,jfh->igjf", flights, transfers).reshape(size, size)
    first = flights.reshape(size, size) @ emission.ravel()
    return np.linalg.solve(np.eye(size) - again, first).reshape(cells, groups)


def solid_angles(across, up, distance):
    """Of the pixels between these edges, from a point at `distance` over their origin."""
    x, y = np.meshgrid(across, up, indexing="ij")
    corner = np.arctan2(x * y, distance * np.sqrt(x * x + y * y + distance**2))
    return np.diff(np.diff(corner, axis=0), axis=1)


def integrals(function, edges):
    """Of a smooth function between neighbouring edges."""
    return np.array([quad(function, *ends)[0] for ends in itertools.pairwise(edges)])
