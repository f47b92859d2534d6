"""The latent values' map and the residuals' density, with their gradients, in compiled code.

Numbers such as (N6) are equations of ``docs/algorithms.md``. A name that starts with ``in_`` is a gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled, inlined, internal
from censar.models import country_kernel
from censar.models.structures.sweep_kernel import conditional_means, measure, prepare
from censar.models.update_kernel import Layout

ABSENT = -1  # the position of a parameter that the model lacks
LOG_ROOT_2PI = math.log(2 * math.pi) / 2

# exp and log are polynomials here, which the compiler can take several at a time and every processor rounds alike.
MIN_EXPONENT = -700.0
ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the last bits
EXPONENT_BIAS, MANTISSA_BITS = 1023, 52
LOG_2_HIGH, LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06  # the first times a whole number is exact
EXP_SERIES = np.array([1 / math.factorial(power) for power in range(12, -1, -1)])
ARTANH_SERIES = np.array([1 / power for power in range(31, 0, -2)])


class LatentMap(NamedTuple):
    """The constants of (N6) to (N8), which take ``latent_raw`` to z. The last axis runs over the latent rows."""

    unit: Array  # negative where z lies above its bound
    location: Array
    response: Array
    scale: Array
    partner_weight: Array


class Compiled(NamedTuple):
    """An equation with its map. The layout has an orthonormal X, to which ``to_orthonormal`` takes beta."""

    layout: Layout
    of_bounds: Array  # V L(anchors)
    to_orthonormal: Array
    map: LatentMap
    is_bounded: Array
    reciprocity: int  # the position in theta
    sigma: int


class Mapped(NamedTuple):
    """The gaps with the logarithm of the Jacobian, and what the gradient needs of the way there."""

    gaps: Array
    log_jacobian: float
    predicted: Array
    slopes: Array


@inlined
def _exp(x: float) -> float:
    """Return e^x for x <= 0."""
    x = max(x, MIN_EXPONENT)
    rounded = x * (1 / math.log(2)) + ROUNDER
    whole = rounded - ROUNDER
    rest = x - whole * LOG_2_HIGH - whole * LOG_2_LOW
    value = 0.0
    for term in range(len(EXP_SERIES)):
        value = value * rest + EXP_SERIES[term]
    bits = (np.float64(rounded).view(np.int64) + EXPONENT_BIAS) << MANTISSA_BITS
    return value * np.int64(bits).view(np.float64)


@inlined
def _log1p(x: float) -> float:
    """Return log(1 + x) for x between 0 and 1, as 2 artanh(x / (2 + x))."""
    ratio = x / (2 + x)
    square = ratio * ratio
    value = 0.0
    for term in range(len(ARTANH_SERIES)):
        value = value * square + ARTANH_SERIES[term]
    return 2 * ratio * value


@compiled
def softplus_parts(x: Array) -> tuple[Array, Array]:
    """Return softplus(-x), by which softplus(x) exceeds x, and the slope of softplus(x)."""
    excess = np.empty(len(x))
    slopes = np.empty(len(x))
    for t in range(len(x)):
        slopes[t] = _exp(-abs(x[t]))
    for t in range(len(x)):
        excess[t] = _log1p(slopes[t]) + max(-x[t], 0.0)
    for t in range(len(x)):
        slopes[t] = (1.0 if x[t] > 0 else slopes[t]) / (1 + slopes[t])
    return excess, slopes


@inlined
def _entry(theta: Array, position: int, default: float) -> float:
    return default if position == ABSENT else theta[position]


@compiled
def to_gaps(model: Compiled, theta: Array, raw: Array) -> Mapped:
    """Take ``latent_raw`` to anchor - z."""
    unit, location, response, scale, partner_weight = model.map
    sigma = _entry(theta, model.sigma, 1.0)
    reciprocity = _entry(theta, model.reciprocity, 0.0)
    predicted = np.dot(theta, response)
    x = np.empty(len(raw))
    for t in range(len(raw)):
        x[t] = raw[model.layout.latent.partner[t]]
    for t in range(len(raw)):
        predicted[t] = (predicted[t] + location[t]) * (1 / sigma)
        x[t] = predicted[t] + scale[t] * (raw[t] + reciprocity * partner_weight[t] * x[t])  # (N6), (N7)
    excess, slopes = softplus_parts(x)
    for t in range(len(raw)):
        x[t] = sigma * unit[t] * (x[t] + model.is_bounded[t] * excess[t])  # (N8)
    log_jacobian = len(raw) * math.log(sigma) - np.dot(model.is_bounded, excess)  # (N9)
    return Mapped(x, log_jacobian, predicted, slopes)


@compiled
def from_gaps(
    model: Compiled, theta: Array, raw: Array, mapped: Mapped, in_gaps: Array, weight: float
) -> tuple[Array, Array]:
    """Return the gradients in theta and ``raw`` of in_gaps'gaps plus ``weight`` times the logarithm of the Jacobian."""
    unit, _, response, scale, partner_weight = model.map
    sigma = _entry(theta, model.sigma, 1.0)
    in_x = np.empty(len(raw))
    in_raw = np.empty(len(raw))
    for t in range(len(raw)):
        flatness = model.is_bounded[t] * (1 - mapped.slopes[t])
        in_x[t] = in_gaps[t] * sigma * unit[t] * (1 - flatness) + weight * flatness
        in_raw[t] = scale[t] * in_x[t]
    in_theta = np.dot(response, in_x) / sigma
    if model.sigma != ABSENT:
        of_units = np.dot(in_gaps, mapped.gaps) + weight * len(raw)
        in_theta[model.sigma] += (of_units - np.dot(in_x, mapped.predicted)) / sigma
    if model.reciprocity != ABSENT:
        reciprocity = theta[model.reciprocity]
        for t in range(len(raw)):
            in_x[t] = partner_weight[t] * in_raw[t]
        in_partners = np.empty(len(raw))
        for t in range(len(raw)):
            in_partners[t] = in_x[model.layout.latent.partner[t]]
            in_raw[t] += reciprocity * in_partners[t]
        in_theta[model.reciprocity] += np.dot(in_partners, raw)
    return in_theta, in_raw


@internal
def _country_terms(
    lay: Layout, c: Array, rho: Array, sd: Array, sigma: float, u: Array, in_c: Array, in_sd: Array
) -> tuple[float, float, Array]:
    """Return log|Omega|, what the country effects take off e'e, and their mean. Also add their part of the gradient.

    ``in_c`` holds V e and then L(u)'e, and ``in_sd`` gets the gradient in each sd.
    """
    countries = lay.countries
    ratios = np.dot(sd / sigma, countries.on_side)
    factor, logdet = country_kernel.inverse_factor(countries.gram, countries.diagonal, ratios)
    of_lags = country_kernel.lag_sums(countries, u)
    sums = country_kernel.residual_sums(of_lags, rho, np.dot(c, lay.country_sums))
    standardised = np.dot(np.dot(factor, ratios * sums), factor)
    effects = ratios * standardised
    removed = np.concatenate((np.dot(lay.country_sums, effects), np.dot(of_lags, effects)))
    for j in range(len(in_c)):
        in_c[j] -= removed[j]
    surplus = standardised * standardised / sigma**2 - 1  # becomes each one's mean square, less that of the prior
    for i in range(len(factor)):
        for j in range(i + 1):
            surplus[j] += factor[i, j] * factor[i, j]
    for side in range(len(sd)):
        in_sd[side] = np.dot(countries.on_side[side], surplus) / sd[side]
    return logdet, np.dot(effects, sums), effects


@compiled
def residual_density(model: Compiled, theta: Array, gaps: Array) -> tuple[float, Array, Array]:
    """Return the normal log-density of A z - X beta, and its gradients in theta and in the gaps."""
    lay = model.layout
    latent = lay.latent
    p = len(model.to_orthonormal)
    width = len(lay.V) - p
    k = width - 1
    rho = theta[:k].copy()
    sigma = _entry(theta, model.sigma, 1.0)
    beta = np.dot(model.to_orthonormal, theta[k : k + p])
    c = np.concatenate((beta, np.full(1, -1.0), rho))
    w = -c[p:]
    u = np.zeros(lay.V.shape[1])
    for t, row in enumerate(latent.row):
        u[row] = -gaps[t]

    gram = np.empty((width, width))
    products = np.empty((len(lay.V), width))
    measure(lay.kernel, u, u, gram, products)
    with_V = np.dot(products + model.of_bounds, w) - np.concatenate((beta, np.dot(beta, model.of_bounds[:p])))
    with_lags = np.dot(gram, w) - np.dot(c, products)
    squares = np.dot(w, with_lags) - np.dot(c, with_V)
    with_residual = np.concatenate((with_V, with_lags))

    in_theta = np.zeros(len(theta))
    offset = np.dot(c, lay.V)
    value = -len(u) * (math.log(sigma) + LOG_ROOT_2PI)
    sd = slice(k + p, k + p + len(lay.countries.on_side))
    if len(lay.countries.on_side):
        logdet, explained, effects = _country_terms(lay, c, rho, theta[sd], sigma, u, with_residual, in_theta[sd])
        value -= logdet / 2
        squares -= explained
        offset = country_kernel.shifted(lay.countries, offset, effects)
    if model.sigma != ABSENT:
        in_theta[model.sigma] = (squares / sigma**2 - len(u) - np.dot(in_theta[sd], theta[sd])) / sigma
    for a in range(k):
        in_theta[a] = (with_residual[p + 1 + a] + with_residual[p + width + 1 + a]) / sigma**2
    for j, each in enumerate(np.dot(with_residual[:p], model.to_orthonormal)):
        in_theta[k + j] = each / sigma**2

    # A row's mean given the rest is z less the gradient of e'e / 2 over d.
    conditionals = prepare(lay.kernel, latent, rho, sigma, offset)
    in_gaps = np.empty(len(gaps))
    conditional_means(lay.kernel, latent, conditionals, u, in_gaps)
    for t in range(len(gaps)):
        d = conditionals.precision[min(t, len(conditionals.precision) - 1)]
        in_gaps[t] = -(gaps[t] + in_gaps[t]) * d * (1 / sigma**2)
    return value - squares / (2 * sigma**2), in_theta, in_gaps


@compiled
def evaluate(model: Compiled, theta: Array, raw: Array) -> tuple[float, Array, Array, Array]:
    """Return the density of ``raw`` given theta without log|A|, its gradients in theta and ``raw``, and the gaps."""
    mapped = to_gaps(model, theta, raw)
    value, in_theta, in_gaps = residual_density(model, theta, mapped.gaps)
    through_map, in_raw = from_gaps(model, theta, raw, mapped, in_gaps, 1.0)
    return value + mapped.log_jacobian, in_theta + through_map, in_raw, mapped.gaps
