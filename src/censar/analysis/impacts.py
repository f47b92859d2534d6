"""Average impacts (LeSage and Pace 2009) of terms or variables: on z, on the probability of a flow, or on the flow."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from censar.analysis import edge
from censar.analysis.marginals import Marginal, affordable_draws, marginals_near, multipliers_of_draws
from censar.common.arguments import setting
from censar.common.arrays import Array, equal_tailed
from censar.common.errors import InputError
from censar.common.notes import Note, caution
from censar.common.phrases import listing
from censar.data.design.changes import Change, Matrices
from censar.data.design.formula import parse
from censar.inference.contract import Result
from censar.inference.fitted import Fitted
from censar.inference.maximum import PARAMETER_DRAWS, Maximum
from censar.models.conditionals import Normal
from censar.models.equation import Equation
from censar.models.families.contract import Family

KINDS = ("direct", "indirect", "total")
SCALES = ("latent", "probability", "response")
UNITS = ("term", "variable")
STEP = 1e-5  # standard deviations of z, in the derivative of a quantity
MAX_NAMED = 4  # columns in one note
MAX_MEAN_RATIO = 3.0  # between the mean flow that the model expects and the one on record, without a caution


class Quantity(NamedTuple):
    """What an impact is on: a ``value`` for each row, from the marginals of the first few equations.

    Only the variables of the equations in ``parts`` move it. ``prefix`` goes before their names.
    """

    value: Callable[[Sequence[Normal]], Array]
    parts: range
    prefix: str = ""


def quantities_on(family: Family, on: str) -> list[Quantity]:
    """Return what impacts on this scale are on, or refuse if the family has no such scale."""
    if on == "probability":
        if not np.isfinite(family.cut).any():
            raise InputError("This model has no threshold, so every value is seen and no probability can change.")
        return [Quantity(lambda normals: ndtr(family.flow_score(normals[0])), range(1))]
    if on == "response":
        if not family.models_sizes:
            raise InputError(
                f"A {family.name} has no sizes, so it expects no flow. Use {setting('on', 'probability')}."
            )
        return [Quantity(family.expected_flow, range(len(family.equations)))]
    quantities = [Quantity(lambda normals: normals[0].mean, range(1))]
    weights = family.flows.reported / family.flows.reported.mean()  # the sizes' equation has only those rows
    for sizes in family.equations[1:]:
        quantities.append(Quantity(lambda normals: weights * normals[1].mean, range(1, 2), sizes.prefix))
    return quantities


def _moved(quantity: Quantity, marginals: Sequence[Marginal], shifts: dict[int, Array]) -> Array:
    """Return the quantity after shifting the means of some equations."""
    normals = [each.normal for each in marginals]
    return quantity.value([Normal(mean + shifts.get(k, 0), sd) for k, (mean, sd) in enumerate(normals)])


def _derivative(quantity: Quantity, marginals: Sequence[Marginal], part: int) -> Array:
    """Return the derivative of each row's quantity in its own mean, in one equation."""
    step = STEP * marginals[part].normal.sd
    return (_moved(quantity, marginals, {part: step}) - _moved(quantity, marginals, {part: -step})) / (2 * step)


def _direct_and_total(marginal: Marginal, shifts: Array) -> Array:
    """Return what shifts of X beta do to the means: each row's own alone, and all together, on a new first axis."""
    return np.array([marginal.diagonal * shifts, marginal.solve(shifts)])


def _of_terms(
    family: Family, quantity: Quantity, marginals: Sequence[Marginal], betas: Sequence[Array]
) -> dict[str, Array]:
    """Return each term's direct and total impact at one draw. A term of both equations moves in both."""
    by_term: dict[str, Array] = {}
    for part in quantity.parts:
        of_one = _direct_and_total(marginals[part], np.ones(family.flows.size))
        multipliers = np.mean(_derivative(quantity, marginals, part) * of_one, axis=-1)
        for term, beta in zip(family.equations[part].terms, betas[part], strict=True):
            by_term[term] = by_term.get(term, 0) + beta * multipliers
    by_term.pop("Intercept", None)
    return by_term


def _of_variables(
    changes: Sequence[Change], quantity: Quantity, marginals: Sequence[Marginal], betas: Sequence[Array]
) -> dict[str, Array]:
    """Return each variable's direct and total impact at one draw."""

    def shifts(matrices: Matrices) -> dict[int, Array]:
        return {part: _direct_and_total(marginals[part], matrices[part] @ betas[part]) for part in quantity.parts}

    derivatives = {part: _derivative(quantity, marginals, part) for part in quantity.parts}
    by_variable = {}
    for change in changes:
        if set(change.equations).isdisjoint(quantity.parts):
            continue
        moved = shifts(change.shift)
        if change.baseline is None:
            by_row = np.sum([derivatives[part] * moved[part] for part in quantity.parts], axis=0)
        else:
            by_row = _moved(quantity, marginals, moved) - _moved(quantity, marginals, shifts(change.baseline))
        by_variable[change.name] = by_row.mean(axis=-1)
    return by_variable


def _table(names: Sequence[str], values: Array, has_plug_in: bool, level: float) -> pd.DataFrame:
    """Summarise draws x names x (direct, total). A plug-in estimate stands before the draws."""
    direct, total = np.moveaxis(values.reshape(len(values), len(names), 2), -1, 0)
    by_kind = np.stack([direct, total - direct, total], axis=-1).reshape(len(values), -1)
    draws = by_kind[1:] if has_plug_in else by_kind
    # A draw at the very edge can overflow. It then widens the interval at both ends.
    overflowed = ~np.isfinite(draws)
    low, high = (np.where(overflowed, limit, draws) for limit in (-np.inf, np.inf))
    table = {
        "estimate": by_kind[0] if has_plug_in else np.nanmedian(draws, axis=0),  # total impacts have heavy tails
        "lower": np.nan_to_num(equal_tailed(low, level)[0], nan=-np.inf, neginf=-np.inf),
        "upper": np.nan_to_num(equal_tailed(high, level)[1], nan=np.inf, posinf=np.inf),
    }
    return pd.DataFrame(table, pd.MultiIndex.from_product([names, KINDS]))


def _by_equation(fitted: Fitted) -> list[tuple[Equation, Result]]:
    equations = fitted.family.equations
    results: Sequence[Result] = fitted.result.parts(equations)
    return list(zip(equations, results, strict=True))


def _with_plug_in(result: Result, draws: Array) -> list[Array]:
    return [draws] if result.plug_in is None else [result.plug_in[None], draws]


def _terms_on_latent(equation: Equation, result: Result, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """These depend on the network only through two multipliers, which are cheap enough for every draw."""
    parts = _with_plug_in(result, result.parameter_draws(equation, rng))
    multipliers = np.vstack([multipliers_of_draws(equation.structure, equation.split(part).rho) for part in parts])
    slopes = [j for j, term in enumerate(equation.terms) if term != "Intercept"]
    values = equation.split(np.vstack(parts)).beta[:, slopes, None] * multipliers[:, None]
    return _table([equation.prefix + equation.terms[j] for j in slopes], values, result.plug_in is not None, level)


def _on_quantity(fitted: Fitted, quantity: Quantity, changes: Sequence[Change] | None, level: float) -> pd.DataFrame:
    family = fitted.family
    result = fitted.result
    rng = fitted.rng("impacts")
    if isinstance(result, Maximum):
        draws = result.joint_draws(family.equations, rng, PARAMETER_DRAWS)
    else:
        draws = np.hstack([part.parameter_draws(equation, rng) for equation, part in _by_equation(fitted)])
    centre = draws.mean(axis=0) if result.plug_in is None else result.plug_in
    chosen = np.linspace(0, len(draws) - 1, min(len(draws), affordable_draws(family))).round().astype(int)
    marginals_at = [marginals_near(family, k, centre, fitted.rng("probes")) for k in range(quantity.parts.stop)]

    values = []
    for theta in np.vstack(_with_plug_in(result, draws[chosen])):
        marginals = [marginal_at(theta) for marginal_at in marginals_at]
        betas = [equation.split(own).beta for equation, own in zip(family.equations, family.split(theta), strict=True)]
        if changes is None:
            by_name = _of_terms(family, quantity, marginals, betas)
        else:
            by_name = _of_variables(changes, quantity, marginals, betas)
        values.append(list(by_name.values()))
    table = _table([quantity.prefix + name for name in by_name], np.array(values), result.plug_in is not None, level)
    undefined = [quantity.prefix + change.name for change in changes or () if change.only_jumps]
    table[table.index.isin(undefined, level=0)] = np.nan
    return table


@np.errstate(over="ignore", invalid="ignore")
def impacts(fitted: Fitted, level: float, on: str = "latent", changes: Sequence[Change] | None = None) -> pd.DataFrame:
    """Return the table of `Fit.impacts`: by variable if their ``changes`` are given, and otherwise by term."""
    if on == "latent" and changes is None:
        rng = fitted.rng("impacts")
        tables = [_terms_on_latent(equation, result, level, rng) for equation, result in _by_equation(fitted)]
    else:
        tables = [_on_quantity(fitted, quantity, changes, level) for quantity in quantities_on(fitted.family, on)]
    return pd.concat(tables).rename_axis(["term" if changes is None else "variable", "impact"])


def _in_several_terms(formula: str, columns: Sequence[str]) -> list[str]:
    """Name the variables that stand in two terms, or in one of several columns such as a spline. Nothing is run."""
    holders: Counter[str] = Counter()
    with suppress(InputError):  # a saved formula is only text
        parts = parse(formula)
        for term in parts.right:
            factors = [parts.factors[factor.expr] for factor in term.factors if factor.expr in parts.factors]
            holders.update({name for factor in factors for name in factor.variables})
            holders.update(name for each in factors if f"{each.text}[2]" in columns for name in each.quantities)
    return sorted(name for name, number in holders.items() if number > 1)


@np.errstate(over="ignore")
def _mean_ratio(fitted: Fitted) -> float:
    """Return the mean flow that the fit expects, over the mean of those on record."""
    family = fitted.family
    flows = fitted.flows
    theta = fitted.summary()["estimate"].to_numpy()
    parts = range(len(family.equations))
    normals = [marginals_near(family, part, theta, fitted.rng("probes"))(theta).normal for part in parts]
    return float(family.expected_flow(normals)[~flows.unknown].mean() / np.nanmean(flows.as_flows(flows.y)))


def cautions(fitted: Fitted, on: str, changes: Sequence[Change] | None) -> list[Note]:
    """Say where these impacts are not what a reader would take them for."""
    parts = quantities_on(fitted.family, on)[-1].parts.stop
    several: dict[str, None] = {}
    dummies: dict[str, None] = {}
    for formula, design in zip(fitted.specification.formulas, fitted.family.covariates[:parts], strict=False):
        several |= dict.fromkeys(_in_several_terms(formula, design.terms))
        dummies |= dict.fromkeys(term for term, x in zip(design.terms, design.X.T, strict=True) if set(x) == {0, 1})
    by_variable = setting("by", "variable")
    notes = list(edge.notes(fitted))
    notes += [caution("impact of a variable", each.caution, each.name) for each in changes or () if each.caution]
    if changes is None and several:
        sentence = (
            f"More than one term holds {listing(several)}. An impact by term keeps the variable's other "
            f"terms fixed, so it is not the variable's impact; {by_variable} gives that."
        )
        notes.append(caution("variable in several terms", sentence, *several))
    if changes is None and on != "latent" and dummies:
        sentence = (
            f"By term, the impact on the {on} of a 0/1 column is a derivative, which can be far from the change from 0 "
            f"to 1; {by_variable} gives that change for {listing(dummies, MAX_NAMED)}."
        )
        notes.append(caution(f"derivative of the {on} in a dummy", sentence, *dummies))
    if on == "response" and fitted.flows.transform == "log":
        ratio = _mean_ratio(fitted)
        if not 1 / MAX_MEAN_RATIO < ratio < MAX_MEAN_RATIO:
            sentence = (
                f"The model expects a mean flow of {ratio:.2g} times the one on record, so its impacts on the response "
                "may be as far off. They rest on the upper tail of a log-normal distribution; those on the probability "
                "and on the latent scale do not."
            )
            notes.append(caution("mean flow misfit", sentence))
    return notes
