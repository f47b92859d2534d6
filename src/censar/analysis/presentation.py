"""What a reader first sees of a model or a fit, and the table of several fits for a paper."""

from collections.abc import Mapping

import pandas as pd

from censar.analysis import cautions
from censar.common.display import Display
from censar.common.notes import Note, as_notes
from censar.common.phrases import decimal, in_year
from censar.inference.fitted import Fitted
from censar.models.flows import Flows
from censar.models.specification import Specification

MIN_P_VALUE = 0.001  # smaller ones are shown as this bound
STAR_LEVELS = (0.9, 0.95, 0.99)  # a star for each of these intervals that excludes 0


def counts(flows: Flows) -> str:
    """Say how many countries, flows and zeros there are."""
    nouns = flows.rows.nouns
    words = [f"{flows.rows.n} {nouns.members}", f"{flows.reported.sum()} {nouns.values}"]
    words += [f"{flows.censored.sum()} zeros"]
    words += [f"{flows.capped.sum()} at upper"] if flows.capped.any() else []
    words += [f"{flows.unknown.sum()} unknown"] if flows.unknown.any() else []
    return ", ".join(words)


def _facts(specification: Specification) -> list[str]:
    formula, *others = dict.fromkeys(specification.formulas)
    return [formula, *(f"Sizes: {each}" for each in others), counts(specification.flows)]


def of_model(specification: Specification) -> Display:
    """Show a model with its terms and their priors."""
    title = f"{specification.family.name.capitalize()} model{in_year(specification.flows.year)}"
    priors = pd.DataFrame({"prior, for a Bayesian fit": map(repr, specification.priors.values())}, specification.terms)
    return Display(title, _facts(specification), as_notes(specification.notes, "information"), priors)


def of_fit(fitted: Fitted, notes: tuple[Note, ...]) -> Display:
    """Show a fit with its estimates. Its model's notes follow its own ``notes``."""
    model = of_model(fitted.specification)
    title = f"{model.title}, fitted by {fitted.method}{', with robust errors' if fitted.is_robust else ''}"
    verdict = "Converged" if fitted.converged else "Not converged"
    if loglik := _criteria(fitted)["Log-likelihood"]:
        verdict += f", with log-likelihood {loglik}"
    table = fitted.summary().drop(columns="mcse").rename_axis(None)
    if "p_value" in table:
        table["p_value"] = [f"<{MIN_P_VALUE}" if p < MIN_P_VALUE else decimal(p) for p in table["p_value"]]
    if "ess" in table:
        table["ess"] = table["ess"].map("{:.0f}".format)
    facts = [*model.facts, f"{verdict}. The intervals are at 95%."]
    return Display(title, facts, (*cautions.unconverged(fitted), *notes, *model.notes), table)


def _criteria(fitted: Fitted) -> dict[str, str]:
    status = fitted.status()
    labels = {"loglik": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
    return {label: decimal(status.get(name, float("nan")), 1) for name, label in labels.items()}


def _footer(fitted: Fitted) -> dict[str, str]:
    flows = fitted.flows
    own_errors = "posterior sd" if fitted.result.bayesian else "model"
    return {
        "Family": fitted.family.name,
        "Method": fitted.method,
        "Errors": "robust" if fitted.is_robust else own_errors,
        "Year": "" if flows.year is None else str(flows.year),
        flows.rows.nouns.members.capitalize(): f"{flows.rows.n:,}",
        "Observations": f"{(~flows.unknown).sum():,}",
        "Censored": f"{(flows.censored | flows.capped).sum():,}",
        **_criteria(fitted),
        "Converged": "yes" if fitted.converged else "NO",
    }


def _stars(fitted: Fitted) -> pd.Series:
    """Return each term's stars. Only rho and the slopes get any, since the other terms cannot be negative."""
    intervals = map(fitted.summary, STAR_LEVELS)
    stars = sum((each["lower"] > 0) | (each["upper"] < 0) for each in intervals)
    signed = [name for each in fitted.family.equations for name in each.parameters[: each.blocks.sd.start]]
    return pd.Series(stars)[signed].map(lambda number: "*" * number)


def _ordered_terms(fits: Mapping[str, Fitted]) -> list[str]:
    """List all fits' terms by equation, and within each as a summary does: rho, the slopes, each sd and sigma."""
    places: dict[str, tuple[int, int]] = {}
    for fitted in fits.values():
        for part, equation in enumerate(fitted.family.equations):
            for block, positions in enumerate(equation.blocks):
                places |= {name: (part, block) for name in equation.parameters[positions] if name not in places}
    others = [term for fitted in fits.values() for term in fitted.specification.terms if term not in places]
    return [*sorted(places, key=places.__getitem__), *dict.fromkeys(others)]


def side_by_side(fits: Mapping[str, Fitted], beside: bool, digits: int, stars: bool) -> pd.DataFrame:
    """Return the table of `censar.table`."""
    terms = _ordered_terms(fits)
    columns = {}
    for name, fitted in fits.items():
        summary = fitted.summary()
        marks = _stars(fitted) if stars else {}
        cells = {}
        for term, estimate, se in summary[["estimate", "se"]].itertuples():
            lines = [decimal(estimate, digits) + marks.get(term, ""), f"({decimal(se, digits) or 'none'})"]
            cells[term] = [" ".join(lines)] if beside else lines
        blank = [""] if beside else ["", ""]
        columns[name] = [cell for term in terms for cell in cells.get(term, blank)]
    labels = terms if beside else [label for term in terms for label in (term, "")]
    footer = pd.DataFrame([_footer(fitted) for fitted in fits.values()], list(fits)).T.fillna("")
    return pd.concat([pd.DataFrame(columns, labels), footer[footer.ne("").any(axis=1)]])
