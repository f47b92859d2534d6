"""The latent values' map and the residuals' density, with their gradients, in compiled code.

Numbers such as (N6) are equations of ``docs/algorithms.md``. A name that starts with ``in_`` is a gradient.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import float64
from numba.extending import intrinsic

from censar.common.arrays import Array
from censar.common.compiling import brief, compiled, inlined, internal
from censar.models import country_kernel
from censar.models.country_kernel import CountryArrays
from censar.models.pymc import parameters_kernel
from censar.models.pymc.parameters_kernel import ABSENT, ParameterModel
from censar.models.structures import complete_kernel
from censar.models.structures.complete_kernel import ClosedForm
from censar.models.structures.sweep_kernel import lag_stack, transposed
from censar.models.truncated_kernel import Latent

LOG_ROOT_2PI = math.log(2 * math.pi) / 2

# exp and log are polynomials here, which the compiler can take several at a time.
MIN_EXPONENT = -700.0
ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the last bits
EXPONENT_BIAS, MANTISSA_BITS = 1023, 52
LOG_2_HIGH, LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06  # the first times a whole number is exact
EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])
ARTANH_SERIES = np.array([1 / power for power in range(31, 0, -2)])


class LatentMap(NamedTuple):
    """The constants of (N6) to (N8), which take ``latent_raw`` to z. The last axis runs over the latent rows."""

    unit: Array  # negative where z lies above its bound
    location: Array
    response: Array  # in single precision, which halves the time to read it
    scale: Array
    partner_weight: Array


class LatentModel(NamedTuple):
    """The map with what it needs to know of the latent rows. The last two are positions in theta."""

    map: LatentMap
    partner: Array
    is_bounded: Array
    reciprocity: int
    sigma: int


class ResidualModel(NamedTuple):
    """An equation. The mean of A z is V' times the entries of theta at ``of_V``."""

    kernel: Any
    latent: Latent
    filled: Array
    V: Array
    of_V: Array
    countries: CountryArrays
    closed_form: ClosedForm  # of log|A|, or that of no effects
    effects: int  # the number of rho
    sigma: int


class Mapped(NamedTuple):
    """The distances with the logarithm of the Jacobian, and what the gradient needs of the way there."""

    distances: Array
    log_jacobian: float
    predicted: Array
    slopes: Array


@intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c, as one instruction if the processor has it. Unlike under fastmath, cached code does the same."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        declaration = ir.FunctionType(double, [double] * len(arguments))
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], declaration), arguments)

    return float64(float64, float64, float64), generate


@inlined
def _polynomial(coefficients: Array, x: float) -> float:
    """Take the odd and the even powers side by side, so that neither waits for the other. The highest come first."""
    odd = even = 0.0
    for term in range(0, len(coefficients), 2):
        odd = multiply_add(odd, x * x, coefficients[term])
        even = multiply_add(even, x * x, coefficients[term + 1])
    return odd * x + even


@inlined
def _exp(x: float) -> float:
    """Return e^x for x <= 0."""
    x = max(x, MIN_EXPONENT)
    rounded = x * (1 / math.log(2)) + ROUNDER
    whole = rounded - ROUNDER
    rest = x - whole * LOG_2_HIGH - whole * LOG_2_LOW
    value = _polynomial(EXP_SERIES, rest)
    bits = (np.float64(rounded).view(np.int64) + EXPONENT_BIAS) << MANTISSA_BITS
    return value * np.int64(bits).view(np.float64)


@inlined
def _log1p(x: float) -> float:
    """Return log(1 + x) for x between 0 and 1, as 2 artanh(x / (2 + x))."""
    ratio = x / (2 + x)
    return 2 * ratio * _polynomial(ARTANH_SERIES, ratio * ratio)


@internal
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
def to_distances(model: LatentModel, theta: Array, raw: Array) -> Mapped:
    """Take ``latent_raw`` to the censoring point less z."""
    unit, location, response, scale, partner_weight = model.map
    partner = model.partner
    is_bounded = model.is_bounded
    sigma = _entry(theta, model.sigma, 1.0)
    reciprocity = _entry(theta, model.reciprocity, 0.0)
    predicted = location.copy()
    for j in range(len(theta)):
        for t in range(len(raw)):
            predicted[t] += theta[j] * response[j, t]
    x = np.empty(len(raw))
    for t in range(len(raw)):
        x[t] = raw[partner[t]]
    for t in range(len(raw)):
        predicted[t] *= 1 / sigma
        x[t] = predicted[t] + scale[t] * (raw[t] + reciprocity * partner_weight[t] * x[t])  # (N6), (N7)
    excess, slopes = softplus_parts(x)
    for t in range(len(raw)):
        x[t] = sigma * unit[t] * (x[t] + is_bounded[t] * excess[t])  # (N8)
    log_jacobian = len(raw) * math.log(sigma) - np.dot(is_bounded, excess)  # (N9)
    return Mapped(x, log_jacobian, predicted, slopes)


@internal
def from_distances(
    model: LatentModel, theta: Array, raw: Array, mapped: Mapped, in_distances: Array
) -> tuple[Array, Array]:
    """Return the gradients in theta and ``raw`` of in_distances'distances plus the log-Jacobian."""
    unit, _, response, scale, partner_weight = model.map
    partner = model.partner
    is_bounded = model.is_bounded
    sigma = _entry(theta, model.sigma, 1.0)
    in_x = np.empty(len(raw))
    in_raw = np.empty(len(raw))
    for t in range(len(raw)):
        flatness = is_bounded[t] * (1 - mapped.slopes[t])
        in_x[t] = in_distances[t] * sigma * unit[t] * (1 - flatness) + flatness
        in_raw[t] = scale[t] * in_x[t]
    rounded = np.empty(len(raw), np.float32)
    for t in range(len(raw)):
        rounded[t] = in_x[t]
    in_theta = np.empty(len(theta))
    for j, product in enumerate(np.dot(response, rounded)):
        in_theta[j] = product / sigma
    if model.sigma != ABSENT:
        of_units = np.dot(in_distances, mapped.distances) + len(raw)
        in_theta[model.sigma] += (of_units - np.dot(in_x, mapped.predicted)) / sigma
    if model.reciprocity != ABSENT:
        reciprocity = theta[model.reciprocity]
        for t in range(len(raw)):
            in_x[t] = partner_weight[t] * in_raw[t]
        in_partners = np.empty(len(raw))
        for t in range(len(raw)):
            in_partners[t] = in_x[partner[t]]
            in_raw[t] += reciprocity * in_partners[t]
        in_theta[model.reciprocity] += np.dot(in_partners, raw)
    return in_theta, in_raw


@internal
def _take_off_countries(countries: CountryArrays, sd: Array, sigma: float, weighted: Array, in_sd: Array) -> float:
    """Multiply e / sigma^2 by Omega^-1, write the density's gradient in each sd, and return log|Omega|."""
    ratios = np.dot(sd, countries.on_side)
    for j in range(len(ratios)):
        ratios[j] /= sigma
    factor, logdet = country_kernel.inverse_factor(countries.gram, countries.diagonal, countries.alike, ratios)
    sums = country_kernel.gather(countries, weighted)
    for j in range(len(sums)):
        sums[j] *= ratios[j]
    effects = np.dot(np.dot(factor, sums), factor)  # over sigma^2 and their ratios
    surplus = np.empty(len(effects))  # each one's mean square in standard units, less that of the prior
    for j in range(len(effects)):
        surplus[j] = (effects[j] * sigma) ** 2 - 1
        effects[j] *= ratios[j]
    for i in range(len(factor)):
        for j in range(len(factor)):
            surplus[j] += factor[i, j] * factor[i, j]
    for side in range(len(sd)):
        in_sd[side] = np.dot(countries.on_side[side], surplus) / sd[side]
    for k in range(len(weighted)):
        weighted[k] -= effects[countries.ends[0, k]] + effects[countries.ends[1, k]]
    return logdet


@internal
def residual_density(model: ResidualModel, theta: Array, distances: Array) -> tuple[float, Array, Array]:
    """Return the normal log-density of e = A z - X beta, and its gradients in theta and in the distances."""
    k = model.effects
    sigma = _entry(theta, model.sigma, 1.0)
    z = model.filled.copy()
    for t, row in enumerate(model.latent.row):
        z[row] -= distances[t]
    stack = lag_stack(model.kernel, z)
    w = np.ones(1 + k)
    for a in range(k):
        w[1 + a] = -theta[a]
    coefficients = np.empty(len(model.V))
    for j in range(len(coefficients)):
        coefficients[j] = theta[model.of_V[j]]
    e = np.dot(w, stack)
    weighted = np.dot(coefficients, model.V)  # the mean, and then Omega^-1 e / sigma^2
    for row in range(len(e)):
        e[row] -= weighted[row]
        weighted[row] = e[row] * (1 / sigma**2)

    in_theta = np.zeros(len(theta))
    value = -len(e) * (math.log(sigma) + LOG_ROOT_2PI)
    last = len(theta) - (model.sigma != ABSENT)
    sd = slice(last - len(model.countries.on_side), last)
    if len(model.countries.on_side):
        value -= _take_off_countries(model.countries, theta[sd], sigma, weighted, in_theta[sd]) / 2
    squares = np.dot(e, weighted)
    for j, product in enumerate(np.dot(model.V, weighted)):
        in_theta[model.of_V[j]] = product
    for a in range(k):
        in_theta[a] += np.dot(stack[1 + a], weighted)
    if model.sigma != ABSENT:
        in_theta[model.sigma] = (squares - len(e) - np.dot(in_theta[sd], theta[sd])) / sigma
    in_distances = np.empty(len(distances))
    transposed(model.kernel, model.latent, theta[:k], weighted, in_distances)
    return value - squares / 2, in_theta, in_distances


@brief
def to_theta(parameters: ParameterModel, raw: Array) -> Array:
    """Take ``theta_raw``, with which ``raw`` starts, to theta."""
    return parameters_kernel.shrink(parameters, parameters_kernel.clamp(parameters, raw).theta)


@compiled
def evaluate(
    parameters: ParameterModel, latent: LatentModel, residuals: ResidualModel, in_outside: Array, raw: Array
) -> tuple[float, Array]:
    """Return (N10) and its gradient in ``raw``.

    The value lacks the priors that are not normal, and log|A| unless that has a closed form. ``in_outside`` is their
    gradient in theta.
    """
    size = len(in_outside)
    clamped = parameters_kernel.clamp(parameters, raw)
    theta = parameters_kernel.shrink(parameters, clamped.theta)
    mapped = to_distances(latent, theta, raw[size:])
    value, in_theta, in_distances = residual_density(residuals, theta, mapped.distances)
    through_map, in_latent = from_distances(latent, theta, raw[size:], mapped, in_distances)
    n, slots = residuals.closed_form
    value += complete_kernel.logdet_with_gradient(n, slots, theta[: len(slots)], in_theta)
    for j in range(size):
        in_theta[j] += through_map[j] + in_outside[j]
    value += parameters_kernel.add_priors(parameters, clamped.theta, in_theta)
    gradient = np.empty(len(raw))
    parameters_kernel.unclamp_gradient(parameters, clamped, in_theta, gradient)
    for t in range(len(in_latent)):
        gradient[size + t] = in_latent[t]
    return value + clamped.log_jacobian + mapped.log_jacobian, gradient
