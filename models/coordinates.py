"""Coordinates in which the posterior is close to independent standard normals.

They change how fast NUTS moves and nothing else: the PyMC graph adds each map's Jacobian.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from censar.common.arrays import Array
from censar.models import operator, truncated
from censar.models.likelihood import feasible
from censar.models.network import Network
from censar.models.priors import PriorSet
from censar.models.propagation import Approximation, propagate

PAIRING = 1.9
HINGE = 1.0  # the softplus bends within this many of a latent dyad's own standard deviations of its bound


class Coordinates(NamedTuple):
    """The map from ``theta_raw`` and ``latent_raw`` to theta and z.

    theta is a soft clamp, of width ``softness``, of ``centre + whitening @ theta_raw``; beta and sigma also
    move with rho through ``tilt``. A censored z is c - sigma ``hinge`` softplus(x), where
    x = (``location`` + theta @ ``response``) / sigma + ``spread`` (raw + rho1 ``partner`` raw of the reverse dyad).
    ``partner`` is zero for one dyad of each pair, so that last mixing has a Jacobian of 1.
    """

    centre: Array
    whitening: Array
    tilt: Array
    softness: Array
    hinge: Array
    location: Array
    response: Array
    spread: Array
    partner: Array


def plain(network: Network) -> Coordinates:
    """Return coordinates that are fitted to nothing."""
    size, latent = len(network.parameters), len(network.latent)
    for_theta = np.zeros(size), np.eye(size), np.zeros((size, size)), np.ones(size)
    zeros, ones = np.zeros(latent), np.ones(latent)
    return Coordinates(*for_theta, ones, zeros, np.zeros((size, latent)), ones, zeros)


def _hinged_quantiles(network: Network, ep: Approximation, unit: Array, shares: list[float]) -> Array:
    """Return quantiles of x, where ``unit`` softplus(x) is the gap below the bound, under EP's marginals."""
    below = log_ndtr((network.upper - ep.cavity_mean) / ep.cavity_sd)
    z = ep.cavity_mean + ep.cavity_sd * ndtri_exp(below + np.log(shares)[:, None])
    x, bounded = (network.anchor - z) / unit, np.isfinite(network.upper)
    gap = np.maximum(x[:, bounded], 1e-12)
    x[:, bounded] = gap + np.log(-np.expm1(-gap))
    return x


def _root(deviations: Array) -> Array:
    """Return the R for which R'R is the mean of the rows' outer products."""
    return np.linalg.qr(deviations / np.sqrt(len(deviations)))[1]


def from_pilot(network: Network, priors: PriorSet, pilot: Array) -> Coordinates:
    """Fit the coordinates to rough posterior draws of theta."""
    k, mean, softness = len(network.effects), pilot.mean(axis=0), pilot.std(axis=0)
    upper = np.tile(priors.upper, (len(pilot), 1))
    if k:  # the last rho is also held below the edge of the region
        softness[k - 1] = pilot[:, :k].sum(axis=1).std()
        upper[:, k - 1] = np.minimum(upper[:, k - 1], 1 - pilot[:, : k - 1].sum(axis=1))
    softness[-1] *= 3  # near a logarithm for a poorly determined sigma
    room = np.maximum(np.array([pilot - priors.lower, upper - pilot]) / softness, 1e-3)
    free = pilot + softness * np.subtract(*np.log(-np.expm1(-room)))  # the clamp, inverted
    centre = free.mean(axis=0)
    given = np.column_stack([np.ones(len(pilot)), pilot[:, :k] - centre[:k]])
    regression = np.linalg.lstsq(given, free[:, k:], rcond=None)[0]
    centre[k:] = regression[0]
    whitening, tilt = np.zeros((2, len(mean), len(mean)))
    tilt[k:, :k] = regression[1:].T
    for block, residuals in (
        (slice(k), free[:, :k] - centre[:k]),
        (slice(k, None), free[:, k:] - given @ regression),
    ):
        whitening[block, block] = _root(residuals).T

    ep = propagate(network, mean, tolerance=1e-4)
    sd = np.zeros(network.size)
    sd[network.latent] = np.sqrt(truncated.moments(ep.cavity_mean, ep.cavity_sd, network.upper).second)
    reverse, unit = operator.dyads(network.n).reverse, HINGE * sd[network.latent]
    # A pair's correlation is about 2 rho1 times the product of its two standard deviations over sigma^2.
    partner = (PAIRING * sd * sd[reverse] / mean[-1] ** 2 * (np.arange(network.size) < reverse))[network.latent]
    low, middle, high = _hinged_quantiles(network, ep, unit, [0.9, 0.5, 0.1])
    # Difference each latent dyad's median along the axes of the pilot's covariance.
    axes = 0.1 * _root(pilot - mean)
    changes = []
    for axis in axes:
        while not feasible(network, mean + axis):
            axis /= 2
        moved = propagate(network, mean + axis, ep.sites, 1e-4)
        ratio = (mean[-1] + axis[-1]) / mean[-1]
        changes.append(mean[-1] * (ratio * _hinged_quantiles(network, moved, unit * ratio, [0.5])[0] - middle))
    response = np.linalg.solve(axes, np.array(changes))
    location = mean[-1] * middle - mean @ response
    spread = (high - low) / 2.563
    return Coordinates(centre, whitening, tilt, softness, unit / mean[-1], location, response, spread, partner)
