"""Comparing fits: two methods on one model, or several models on one network."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from censar.analysis import agreement, model_choice, presentation
from censar.common.errors import InputError, check_choice, check_count, warn
from censar.common.threads import one_blas_thread
from censar.fit import Fit
from censar.inference.fitted import Fitted


def _record(fit: Fit) -> Fitted:
    if not isinstance(fit, Fit):
        raise InputError(f"Give fits, as Model.fit returns them, not a {type(fit).__name__}.")
    return fit.fitted


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fitted]:
    if not isinstance(fits, Iterable):
        raise InputError(f"Give a list or a dict of fits, not a {type(fits).__name__}.")
    named = fits if isinstance(fits, Mapping) else {f"model {i + 1}": fit for i, fit in enumerate(fits)}
    if not named:
        raise InputError("Give at least one fit.")
    return {name: _record(fit) for name, fit in named.items()}


@one_blas_thread()
def crosscheck(first: Fit, second: Fit) -> pd.DataFrame:
    """Check that two fits of one model agree, term by term.

    Two maxima or two posteriors must agree closely. A posterior mean rightly differs from the maximum in a small
    sample and near the edge of the region, so that ``expected`` difference comes off first. docs/methods.md gives
    the limits.

    Parameters
    ----------
    first, second
        Fits of the same model and data, usually by different methods.

    Returns
    -------
    DataFrame
        ``estimate_1``, ``estimate_2``, ``se_1``, ``se_2``, ``difference`` (second minus first, in standard
        errors), ``expected``, ``se_ratio`` (second over first), ``verdict`` (``"pass"`` or ``"fail"``),
        ``note``, and the ``cause`` of a failure: ``"estimates"``, ``"errors"`` or ``"unconverged"``. Every term fails
        if a fit did not converge. ``attrs["passed"]`` says whether all pass.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> model = censar.Model(demo.formula, demo.panel, year=2024)
    >>> censar.crosscheck(model.fit("mcem", seed=1), model.fit("ep")).attrs["passed"]
    True
    """
    return agreement.crosscheck(_record(first), _record(second))


def lr_test(restricted: Fit, full: Fit) -> pd.Series:
    """Test a model against a larger one that contains it, by the ratio of their likelihoods.

    Parameters
    ----------
    restricted, full
        Fits of the smaller and the larger model, to the same flows.

    Returns
    -------
    Series
        ``statistic``, ``df``, the chi-squared ``p_value``, and whether both fits ``converged``. An sd of 0 lies on
        a boundary, so for added country effects the p-value is from a mixture of chi-squared distributions.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> tobit = censar.Model(demo.formula, demo.panel, year=2024, effects=()).fit("ep")
    >>> test = censar.lr_test(tobit, censar.Model(demo.formula, demo.panel, year=2024).fit("ep"))
    >>> test["df"], test["p_value"] < 0.001
    (3, True)
    """
    return model_choice.lr_test(_record(restricted), _record(full))


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank models of the same flows, best first.

    A Tobit and a hurdle can be ranked together, and a probit only among probits.

    Parameters
    ----------
    fits
        A dict of fits by name, or a list, whose fits are named "model 1", "model 2" and so on.

    Returns
    -------
    DataFrame
        A row for each fit, with its ``family``. Likelihood fits get ``loglik``, ``aic`` and ``bic`` and are ranked by
        AIC. If any fit is Bayesian, all get PSIS-LOO (Vehtari, Gelman and Gabry 2017) and are ranked by it:
        ``elpd_loo`` with its ``se``, ``p_loo``, the ``elpd_difference`` from the best with its ``difference_se``, and
        ``large_k``, the number of unreliable terms.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> effects = {"tobit": (), "network": ("exporter", "importer")}
    >>> models = {name: censar.Model(demo.formula, demo.panel, year=2024, effects=e) for name, e in effects.items()}
    >>> list(censar.compare({name: model.fit("ep") for name, model in models.items()}).index)
    ['network', 'tobit']
    """
    return model_choice.compare(_named(fits))


def table(
    fits: Mapping[str, Fit] | Sequence[Fit], *, errors: str = "beneath", digits: int = 3, stars: bool = False
) -> pd.DataFrame:
    """Set fits side by side, as a paper does.

    Write it by ``.to_latex(escape=True)``, or by ``.to_markdown()``, which needs the package tabulate. A hurdle's
    first part shares its rows with a Tobit's terms, but is on a probit's scale.

    Parameters
    ----------
    fits
        A dict of fits by name, or a list, whose fits are named "model 1", "model 2" and so on. Their terms, families,
        methods and data may differ. For robust errors give ``fit.robust()``.
    errors
        Whether each standard error stands ``"beneath"`` its estimate (the default) or ``"beside"`` it, in brackets.
    digits
        The number of decimals, 3 by default.
    stars
        Mark an estimate by ``*``, ``**`` or ``***`` if its interval at 90%, 95% or 99% excludes 0.

    Returns
    -------
    DataFrame
        Text, with a column for each fit. The terms come first, and then the family, the method, the kind of errors,
        the size of the data, any likelihood, and whether the fit converged.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> fit = censar.Model(demo.formula, demo.panel, year=2024).fit("ep")
    >>> censar.table({"plain": fit, "robust": fit.robust()}).loc[["Errors", "Observations"]]
                  plain  robust
    Errors        model  robust
    Observations  1,560   1,560
    """
    check_choice("errors", errors, ("beneath", "beside"))
    check_count("digits", digits, 0)
    named = _named(fits)
    for fitted in named.values():
        warn(*fitted.warnings)
    return presentation.side_by_side(named, errors == "beside", digits, stars)
