"""From one year's values and limits to what was seen of each row: a size, a zero, its upper limit, or nothing.

A limit is a number or a column. One that does not suit the values is refused or warned of.
"""

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note
from censar.common.phrases import count, listed, quote
from censar.data.design.settings import Settings
from censar.data.design.sources import YearColumns
from censar.data.design.undirected import check_limit
from censar.data.messages import DesignError, Log
from censar.data.panel import Panel
from censar.models.flows import Flows
from censar.models.specification import Limit

UNLIMITED = {"threshold": -np.inf, "upper": np.inf}  # the limit that censors nothing
ROUNDING = 1e-6  # relative, of single precision or of seven printed digits
CHANCE_RANGE = 100  # times that, in which the values show how many would lie so near by chance
MIN_DISTINCT = 10  # values; with fewer, the response is a scale or a small count, whose ends are often tied
NEXT_VALUES = 5  # distinct ones, that show how many ties to expect at an end
MIN_EXCESS = 6  # times as many ties as that
MIN_SHARE_TIED = 0.01  # of the measured values


def observed_flows(view: YearColumns, settings: Settings) -> Flows:
    transform = settings.transform
    values = view.values(view.panel.value)
    threshold = limit_by_row(view, "threshold", 0.0 if settings.threshold is None else settings.threshold, transform)
    upper = limit_by_row(view, "upper", settings.upper, transform)
    if transform == "log":
        _check_logarithm(view, values, threshold)
    _check_assumed_zeros(view, threshold)
    reported = values > threshold
    if not reported.any():
        shown = f"of {settings.threshold:g}" if isinstance(settings.threshold, float) else quote(settings.threshold)
        what = "zero or unknown" if settings.threshold is None else f"at or below the {argument('threshold')} {shown}"
        raise DesignError(
            "no flows",
            f"{view.source}: all {view.nouns.values}{view.when} are {what}, so there is nothing to fit. Check "
            f"the column {quote(view.panel.value)}, or leave that year out of {argument('years')}.",
        )
    if settings.threshold is None and transform == "log":  # the paper's rule
        threshold = np.full(len(values), values[reported].min())
    check_order(view, threshold, upper)
    y = np.where(reported, np.minimum(values, upper), np.nan)
    y, threshold, cap = (to_latent(each, transform) for each in (y, threshold, upper))
    return Flows(view.rows, y, np.isnan(values), threshold, cap, transform, view.year)


def _check_logarithm(view: YearColumns, values: Array, threshold: Array) -> None:
    wrong = (values < 0) | (values == 0) & (threshold < 0)
    if not wrong.any():
        return
    at = int(np.argmax(wrong))
    subject = "The flow from" if view.rows.are_pairs else "The value of"
    remedy = f"Use {setting('transform', 'identity')}." if values[at] else "Leave out threshold=-inf."
    raise DesignError(
        "no logarithm",
        f"{subject} {view.whose(wrong)}{view.when} is {'negative' if values[at] else 'zero'} and has no "
        f"logarithm ({view.origin(view.panel.value, wrong)}). {remedy}",
    )


def _check_assumed_zeros(view: YearColumns, threshold: Array) -> None:
    panel = view.panel
    if not panel.zeros_assumed or (threshold >= 0).all():
        return
    absent = (panel.columns[panel.value].rows.locate(view.year, view.pairs, "pair") < 0) & (threshold < 0)
    if absent.any():
        raise DesignError(
            "absent pairs",
            f"{view.source} has no row for {view.whose(absent)}{view.when}, and with a threshold below 0 "
            f"these would count as measured zeros. Choose with read_flows' {setting('absent', 'zero')} or "
            f"{setting('absent', 'unknown')}.",
        )


def limit_column(panel: Panel, bound: str, typed: str) -> str:
    """Return the panel's name of the column that holds the ``bound``, "threshold" or "upper"."""
    try:
        name = panel.find_column(typed)
    except InputError as error:
        raise InputError(f"{argument(bound)} is neither a number nor a column. {error}") from None
    if name == panel.value:
        raise InputError(f"{argument(bound)} cannot be {quote(name)} itself. Name the column of limits.")
    column = panel.columns.get(name)
    if column is None or column.is_text:
        raise InputError((column and column.fault) or f"{argument(bound)} needs numbers, but {quote(name)} holds text.")
    return name


def limit_by_row(view: YearColumns, bound: str, limit: Limit, transform: str) -> Array:
    """Return each row's limit in the data's units. None censors nothing."""
    if not isinstance(limit, str):
        return np.full(view.rows.size, UNLIMITED[bound] if limit is None else limit)
    name = limit_column(view.panel, bound, limit)
    check_limit(view, name)
    limits = view.values(name)
    unlimited = UNLIMITED[bound]

    def check(kind: str, where: Array, fault: str, remedy: str) -> None:
        if where.any():
            sentence = f"The {argument(bound)} {quote(name)} is {fault}{view.place(name, where)}{remedy}."
            raise DesignError(kind, sentence, bound)

    check("limit missing", np.isnan(limits), "missing", f". Supply it, or write {unlimited} where nothing is censored")
    check("limit infinite", limits == -unlimited, str(-unlimited), ", which censors any value. Correct it")
    if transform == "log":
        remedy = ", so it has no logarithm. Give a positive limit, in the data's units"
        check("limit not positive", np.isfinite(limits) & (limits <= 0), "not positive", remedy)
    return limits


def to_latent(values: Array, transform: str) -> Array:
    """Take positive values and infinite limits to the latent scale."""
    if transform == "identity":
        return values
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))


def check_order(view: YearColumns, threshold: Array, upper: Array) -> None:
    """Refuse a row whose threshold does not lie below its upper limit. Both are in the data's units."""
    if (crossed := threshold >= upper).any():
        at = np.argmax(crossed)
        raise DesignError(
            "crossed limits",
            f"The {argument('threshold')} must lie below {argument('upper')}, but{view.when} for "
            f"{view.whose(crossed)} it does not: {threshold[at]:g} against {upper[at]:g}. Correct one of them.",
        )


def limit_warnings(view: YearColumns, settings: Settings, flows: Flows) -> list[Note]:
    """Warn of a limit that misses its values, and of values that look censored where no limit says so."""
    values = view.values(view.panel.value)
    measured = flows.reported & ~flows.capped
    log = Log()
    for bound, given, censored in (
        ("threshold", settings.threshold, flows.censored),
        ("upper", settings.upper, flows.capped),
    ):
        limits = limit_by_row(view, bound, given, settings.transform)
        subject = f"The limit {setting(bound, given)}{view.when}"
        if (missed := _missed_by_rounding(values, limits, measured)).any():
            finding = _rounding_warning(bound, values[missed], limits[missed], given)
            log.caution("limit missed", f"{subject} {finding}", bound)
            continue
        if np.isfinite(limits).any() and not censored.any():
            log.caution(
                "limit censors nothing",
                f"{subject} censors nothing: {quote(view.panel.value)} runs from {np.nanmin(values):.10g} to "
                f"{np.nanmax(values):.10g}. Check that the limit is in the same units.",
                bound,
            )
        if settings.family.models_sizes and (ties := _ties_at_end(bound, values[measured])):
            log.caution("tied values", _ties_warning(view, settings, bound, ties), bound)
    return log.notes


def _missed_by_rounding(values: Array, limits: Array, measured: Array) -> Array:
    """Mark the values within rounding of their limit, unless as many lie a little further off, as by chance."""
    distances = np.where(measured & np.isfinite(limits), np.abs(values - limits), np.nan)
    near = distances <= ROUNDING * np.abs(limits)
    further = ~near & (distances <= CHANCE_RANGE * ROUNDING * np.abs(limits))
    return near & (near.sum() > further.sum())


def _rounding_warning(bound: str, values: Array, limits: Array, given: Limit) -> str:
    innermost = float(values.max() if bound == "threshold" else values.min())
    remedy = f"use {setting(bound, innermost)}"
    if isinstance(given, str):
        remedy = "give those rows their own value as the limit"
    return (
        f"misses {count(len(values), 'value')} by no more than rounding, as {float(values[0])!r} against "
        f"{float(limits[0])!r}, so they count as measured. If they are censored, {remedy}."
    )


def _ties_at_end(bound: str, values: Array) -> dict[float, int]:
    """Count the ties at the smallest or the largest value, if they are far more than the next values suggest.

    The result also has any other value with as many ties. Count data are often tied at their smallest value too, but
    their ties decline gradually. A smallest value of 0 is left out: the user has already said if zeros are censored.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < MIN_DISTINCT or (bound == "threshold" and distinct[0] == 0):
        return {}
    if bound == "upper":
        distinct, counts = distinct[::-1], counts[::-1]
    following = counts[1 : 1 + NEXT_VALUES]
    expected = following.max() * max(following[0] / following[1:].mean(), 1)
    is_pile = counts >= max(MIN_EXCESS * expected, MIN_SHARE_TIED * len(values))
    is_pile[-1] = False  # the other end has its own warning
    return dict(zip(distinct[is_pile].tolist(), counts[is_pile].tolist(), strict=True)) if is_pile[0] else {}


def _ties_warning(view: YearColumns, settings: Settings, bound: str, ties: dict[float, int]) -> str:
    value, *others = ties
    end = "largest" if bound == "upper" else "smallest"
    cause = "a top code" if bound == "upper" else "a detection limit or a bottom code"
    remedy = f"Give that limit, as in {setting(bound, value)}"
    if others:
        remedy = (
            f"Many are also tied at {listed(map(repr, others))}, so give each row its own limit, by naming a column "
            f"as {argument(bound)}"
        )
    family = "" if "upper" in settings.family.options else f", with {setting('family', 'tobit')}"
    return (
        f"{count(ties[value], 'value')} of {quote(view.panel.value)}{view.when} are tied at {value!r}, the "
        f"{end} that counts as measured. If they stand for {cause}, the estimates are biased. {remedy}{family}."
    )
