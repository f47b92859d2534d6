"""Fitting NUTS's coordinates to a short Gibbs run and to EP.

``models/pymc/maps.py`` holds the constants that this finds.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from censar.common.arrays import Array, shrunk
from censar.inference.optimise.ep.propagation import Approximation, guide
from censar.inference.sample import pilot as gibbs_pilot
from censar.inference.sample.augmentation import Sampler
from censar.inference.sample.region import find_region
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet, Problem
from censar.models.pymc.density_kernel import LatentMap
from censar.models.pymc.maps import Coordinates, ParameterMap, Submodel
from censar.models.pymc.parameters_kernel import ceiling

PILOT_SEED = 0  # fixed, so that the coordinates depend on the model alone
PILOT_TOLERANCE = 0.02  # of its surrogate for log|A|: so short a run does not repay a finer one
MIN_PILOT_DRAWS = 1000
PILOT_DRAWS_PER_PARAMETER = 40
PILOT_AUTOCORRELATION_TIMES = 150

SIGMA_SOFTNESS = 3  # in standard deviations: the clamp of a poorly determined sigma is then near a logarithm
MIN_ROOM = 1e-3  # in units of softness: no pilot draw counts as nearer than this to its bound

EP_TOLERANCE = 1e-4
DIFFERENCE_STEP = 0.1  # in posterior standard deviations of theta
MIN_DISTANCE = 1e-12  # in standard deviations of a latent value: keeps the inverse of the softplus finite
NORMAL_INTERDECILE_RANGE = 2.563  # from the 10% to the 90% quantile of a standard normal
# Two latent values ij and ji have a correlation of about 2 rho1 sd_ij sd_ji / sigma^2. The factor is a little
# below 2, because that is only the first order in rho1.
PAIR_CORRELATION_FACTOR = 1.9


def with_coordinates(equation: Equation, priors: PriorSet) -> Submodel:
    """Add coordinates in which this model's posterior is close to independent standard normals."""
    least = max(MIN_PILOT_DRAWS, PILOT_DRAWS_PER_PARAMETER * len(equation.parameters))
    rng = np.random.default_rng(PILOT_SEED)
    sampler = Sampler(Problem(equation, priors), PILOT_TOLERANCE)
    pilot = gibbs_pilot.pilot(sampler, rng, least, PILOT_AUTOCORRELATION_TIMES).theta
    region = find_region(equation.structure, pilot[:, equation.blocks.rho])
    parameters = fit_parameter_map(equation, priors, pilot, region.edge)
    return Submodel(equation, priors, Coordinates(parameters, fit_latent_map(equation, pilot), region))


def fit_parameter_map(equation: Equation, priors: PriorSet, pilot: Array, edge: Array) -> ParameterMap:
    """Fit (N2) to (N5) to rough posterior draws of theta."""
    k = len(equation.effects)
    size = len(equation.parameters)
    rho = pilot[:, :k]

    funnel_width = _funnel_width(priors, pilot, rho)
    pilot = _unshrink(priors, pilot, equation.structure.delta(rho), funnel_width)

    softness = pilot.std(axis=0)
    softness[equation.blocks.sd.start :] *= SIGMA_SOFTNESS
    upper = np.tile(priors.upper, (len(pilot), 1))
    if k:  # the last rho is also held below the edge of the region (N3)
        upper[:, k - 1] = np.minimum(upper[:, k - 1], [ceiling(edge, each) for each in rho.copy()])
        softness[k - 1] = np.std(upper[:, k - 1] - rho[:, -1])
    free = _unclamp(pilot, priors.lower, upper, softness)

    # Regress beta and sigma on rho (N11).
    centre = free.mean(axis=0)
    regressors = np.column_stack([np.ones(len(pilot)), rho - centre[:k]])
    coefficients = np.linalg.lstsq(regressors, free[:, k:], rcond=None)[0]
    centre[k:] = coefficients[0]
    regression = np.zeros((size, size))
    regression[k:, :k] = coefficients[1:].T

    whitening = np.zeros((size, size))
    whitening[:k, :k] = _covariance_root(free[:, :k] - centre[:k]).T
    whitening[k:, k:] = _covariance_root(free[:, k:] - regressors @ coefficients).T
    return ParameterMap(centre, whitening, regression, softness, funnel_width)


def fit_latent_map(equation: Equation, pilot: Array) -> LatentMap:
    """Fit (N6) to (N8) to EP's marginals at the pilot's mean, and to how they move with theta."""
    if not len(equation.latent):
        none = np.zeros(0)
        return LatentMap(none, none, np.zeros((pilot.shape[1], 0), np.float32), none, none)
    theta = pilot.mean(axis=0)
    sigma = float(equation.split(theta).sigma)
    ep = guide(equation, theta, tolerance=EP_TOLERANCE)
    sd = np.sqrt(ep.moments.second)

    lower_decile, median, upper_decile = _quantiles_of_x(equation, ep, sd, [0.1, 0.5, 0.9])
    scale = (upper_decile - lower_decile) / NORMAL_INTERDECILE_RANGE  # (N12)

    # Difference sigma times the median along the axes of the pilot's covariance (N13).
    steps = DIFFERENCE_STEP * _covariance_root(pilot - theta)
    changes = []
    for step in steps:
        step[:] = shrunk(step, lambda step: equation.feasible(theta + step))
        moved = guide(equation, theta + step, ep.sites, EP_TOLERANCE)
        sigma_ratio = equation.split(theta + step).sigma / sigma
        (moved_median,) = _quantiles_of_x(equation, moved, sd * sigma_ratio, [0.5])
        changes.append(sigma * (sigma_ratio * moved_median - median))
    response = np.linalg.solve(steps, np.array(changes)).astype(np.float32)

    return LatentMap(
        unit=equation.side * sd / sigma,
        location=sigma * median - theta @ response,
        response=response,
        scale=scale,
        partner_weight=_partner_weights(equation, equation.side * sd / sigma),
    )


def _funnel_width(priors: PriorSet, pilot: Array, rho: Array) -> Array:
    """Return the standard deviation of mean(X beta) given rho, over that of the mean level's prior, for (N5)."""
    funnel_width = np.zeros(pilot.shape[1])
    if priors.level is not None:
        centred_intercept = pilot @ priors.centring[priors.level]
        regressors = np.column_stack([np.ones(len(rho)), rho])
        residuals = centred_intercept - regressors @ np.linalg.lstsq(regressors, centred_intercept, rcond=None)[0]
        funnel_width[priors.level] = residuals.std() * np.sqrt(priors.precision[priors.level])
    return funnel_width


def _unshrink(priors: PriorSet, theta: Array, delta: Array, funnel_width: Array) -> Array:
    """Invert (N5)."""
    width = np.abs(delta[:, None])
    return theta + (np.hypot(width, funnel_width) / width - 1) * (theta @ priors.centring.T)


def _unclamp(theta: Array, lower: Array, upper: Array, softness: Array) -> Array:
    """Invert (N1)."""
    room_below = np.maximum((theta - lower) / softness, MIN_ROOM)
    room_above = np.maximum((upper - theta) / softness, MIN_ROOM)
    return theta + softness * (np.log(-np.expm1(-room_below)) - np.log(-np.expm1(-room_above)))


def _covariance_root(deviations: Array) -> Array:
    """Return the R for which R'R is the mean of the rows' outer products."""
    return np.linalg.qr(deviations / np.sqrt(len(deviations)))[1]


def _quantiles_of_x(equation: Equation, ep: Approximation, sd: Array, shares: list[float]) -> Array:
    """Invert (N8), with ``sd`` for sigma times the size of the unit, at quantiles of EP's marginals."""
    side = equation.side
    log_mass = log_ndtr(side * (equation.bound - ep.cavity_mean) / ep.cavity_sd)
    z = ep.cavity_mean + side * ep.cavity_sd * ndtri_exp(log_mass + np.log1p(-np.array(shares))[:, None])
    x = side * (equation.censoring_point - z) / sd
    distance = np.maximum(x[:, equation.bounded], MIN_DISTANCE)
    x[:, equation.bounded] = distance + np.log(-np.expm1(-distance))
    return x


def _partner_weights(equation: Equation, unit: Array) -> Array:
    """Return the weights of (N6). One row of each pair gets 0, so that the mixing has a Jacobian of 1."""
    partner = equation.latent_partners
    return PAIR_CORRELATION_FACTOR * unit * unit[partner] * (np.arange(len(unit)) < partner)
