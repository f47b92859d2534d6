"""From one year's values to what was seen of each row: a size, a zero, a value at its upper limit, or nothing."""

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import in_year, quote
from censar.data.design.limits import check_order, limit_by_row, to_latent
from censar.data.design.settings import Settings
from censar.data.design.sources import YearColumns
from censar.data.messages import DesignError, option
from censar.models.flows import Flows


def observed_flows(view: YearColumns, settings: Settings) -> Flows:
    transform = settings.transform
    values = view.panel.columns[view.panel.value].for_pairs(view.year, view.pairs)
    threshold = limit_by_row(view, "threshold", 0.0 if settings.threshold is None else settings.threshold, transform)
    upper = limit_by_row(view, "upper", settings.upper, transform)
    if transform == "log":
        _check_logarithm(view, values, threshold)
    _check_assumed_zeros(view, threshold)
    reported = values > threshold
    if not reported.any():
        shown = f"of {settings.threshold:g}" if isinstance(settings.threshold, float) else quote(settings.threshold)
        what = "zero or unknown" if settings.threshold is None else f"at or below the threshold (--threshold) {shown}"
        raise DesignError(
            "no flows",
            f"{view.source}: all {view.noun}s{in_year(view.year)} are {what}, so there is nothing to fit. Check the "
            f"column {quote(view.panel.value)}, or leave that year out (--years).",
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
    remedy = 'Use transform="identity" (--transform identity).' if values[at] else "Leave out threshold=-inf."
    raise DesignError(
        "no logarithm",
        f"{subject} {view.whose(wrong)}{in_year(view.year)} is {'negative' if values[at] else 'zero'} and has no "
        f"logarithm ({view.origin(view.panel.value, at)}). {remedy}",
    )


def _check_assumed_zeros(view: YearColumns, threshold: Array) -> None:
    panel = view.panel
    if not panel.zeros_assumed or (threshold >= 0).all():
        return
    absent = (panel.columns[panel.value].rows.locate(view.year, view.pairs, "pair") < 0) & (threshold < 0)
    if absent.any():
        raise DesignError(
            "absent pairs",
            f"{view.source} has no row for {view.whose(absent)}{in_year(view.year)}, and with a threshold below 0 "
            f"these would count as measured zeros. Choose with read_flows' {option('absent', 'zero')} or "
            f"{option('absent', 'unknown')}.",
        )
