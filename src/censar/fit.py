"""A fitted model: one interface over every estimator, structure and family."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any, Generic, Protocol, TypeVar

import pandas as pd

from censar.analysis import cautions, checks, impacts, prediction, presentation, profiles, replicates, sensitivity
from censar.analysis.prediction import country_effects
from censar.analysis.robust import robust
from censar.common.arrays import as_list
from censar.common.display import FlagTable
from censar.common.errors import check_choice, check_count, check_share, warn
from censar.common.notes import Note
from censar.common.threads import one_blas_thread
from censar.data.design.changes import changes
from censar.data.design.new_rows import new_rows
from censar.data.design.settings import formulas_to_run
from censar.data.panel import Panel
from censar.data.weights.weights import Weights
from censar.forensics import sizes
from censar.forensics.evidence import SpareColumns
from censar.forensics.examination import Examination
from censar.forensics.two_reports import USUAL_SIDE
from censar.inference.fitted import Fitted
from censar.models.priors import Prior
from censar.runs import fit_file


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model keeps of the user's input, and a saved fit does not. Only a ``trusted`` formula is ever run."""

    trusted: bool = False
    spare: SpareColumns | None = None  # the columns that could serve as a second source
    unit: str | None = None
    weights: Mapping[str, Weights] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)

    @property
    def reported_by(self) -> str:
        """The side whose reports the flows are."""
        return self.spare.reported_by if self.spare else USUAL_SIDE


class HasOrigin(Protocol):
    origin: Origin


AnyModel = TypeVar("AnyModel", bound=HasOrigin)  # `Model`, which imports this module


class Fit(Generic[AnyModel]):
    """The result of `Model.fit` or `load`.

    Everything that a fit computes follows from its seed, so it gives the same numbers each time, also after
    loading. For a Bayesian fit intervals are credible intervals; for a likelihood fit, confidence intervals.

    Attributes
    ----------
    model, method, seed, options
        What was fitted, and how.
    problems : tuple of str
        Why the fit did not converge; empty if it did. Each also has a ``kind``, a ``level`` and a ``subject``.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> fit = censar.Model(demo.formula, demo.panel, year=2024).fit("ep")
    >>> list(fit.summary().columns[:4])
    ['estimate', 'se', 'lower', 'upper']
    >>> sorted(set(fit.forensic()["flag"]))
    ['none', 'over', 'under']
    """

    def __init__(self, model: AnyModel, fitted: Fitted) -> None:
        self.model = model
        self.fitted = fitted  # for censar's own modules; not part of the documented interface
        self.method = fitted.method
        self.seed = fitted.seed
        self.options = fitted.options
        self.problems = cautions.problems(fitted)

    @property
    def converged(self) -> bool:
        """Whether the estimates can be used. If not, ``problems`` says why."""
        return self.fitted.converged

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Other things to know, such as a term that only the prior decides, each with its ``kind`` and ``level``."""
        return cautions.notes(self.fitted)

    @cached_property
    def _examination(self) -> Examination:
        return Examination(self.fitted, self.model.origin.spare)

    def _marked(self, table: pd.DataFrame) -> Any:
        """Give the table of a fit that did not converge a column that says so."""
        warn(*cautions.unconverged(self.fitted))
        return table if self.converged else table.assign(converged=False)

    def __repr__(self) -> str:
        return presentation.of_fit(self.fitted, self.notes).text()

    def _repr_html_(self) -> str:
        return presentation.of_fit(self.fitted, self.notes).html()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_examination", "idata")}

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return ``estimate``, ``se``, ``lower`` and ``upper`` for each term, then the method's diagnostics.

        Parameters
        ----------
        level
            Of the intervals, 0.95 by default.

        Returns
        -------
        DataFrame
            The diagnostics are ``p_value`` and ``mcse`` for a likelihood fit, and ``ess``, ``r_hat`` and ``mcse`` for a
            Bayesian one, whose estimate and se are the posterior mean and standard deviation. The last column is
            ``converged``.
        """
        check_share("level", level)
        return self.fitted.summary(level).assign(converged=self.converged)

    def robust(self) -> "Fit[AnyModel]":
        """Return the fit with errors that allow for unequal variances, and for dependence within a country's pairs.

        The estimates stay. The log-likelihood, LOO, profiles, sensitivities and the cross-check stay the model's.
        Places and models with hidden flows have no robust errors.

        Returns
        -------
        Fit
            Its errors, intervals, impacts and bands come from a dyadic sandwich; docs/methods.md gives it.

        Examples
        --------
        >>> import censar
        >>> demo = censar.data.demo_panel()
        >>> fit = censar.Model(demo.formula, demo.panel, year=2024).fit("ep")
        >>> bool((fit.robust().summary()["upper"] > fit.summary()["upper"]).all())
        True
        """
        return Fit(self.model, robust(self.fitted))

    @property
    def covariance(self) -> pd.DataFrame:
        """The estimates' covariance matrix, or the posterior's."""
        terms = pd.Index(self.fitted.specification.terms, name="term")
        warn(*cautions.unconverged(self.fitted))
        return pd.DataFrame(self.fitted.result.covariance, index=terms, columns=terms, copy=True)

    @property
    def trace(self) -> pd.DataFrame:
        """The terms after each iteration of a likelihood fit, or at each draw of a Bayesian one."""
        return self._marked(self.fitted.trace())

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, as `Model.loglik` gives it."""
        return self.fitted.loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self.fitted.criterion("aic")

    @property
    def bic(self) -> float:
        """The BIC, counting each row that is not unknown as an observation."""
        return self.fitted.criterion("bic")

    @one_blas_thread()
    def profile(self, level: float = 0.95) -> pd.DataFrame:
        """Return a profile-likelihood interval for each rho. Unlike Wald's, it respects the edge of the region.

        Parameters
        ----------
        level
            Of the intervals, 0.95 by default.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by ``term``.
        """
        check_share("level", level)
        return self._marked(profiles.profiles(self.fitted.nonrobust, level))

    @one_blas_thread()
    def impacts(
        self,
        level: float = 0.95,
        *,
        on: str = "latent",
        by: str = "term",
        formula: str | None = None,
        size: str | None = None,
    ) -> pd.DataFrame:
        """Return the average direct, indirect and total impact of each term or variable, with intervals.

        Parameters
        ----------
        level
            Of the intervals, 0.95 by default.
        on
            The ``"latent"`` values (the default), the marginal ``"probability"`` of a flow, or the ``"response"``,
            which is the expected flow of a Tobit or a hurdle in the data's units.
        by
            ``"term"`` (the default) differentiates in each column of the design alone. ``"variable"`` differentiates
            through every term that holds a variable, and gives the discrete change for a category or a 0/1 column.
        formula, size
            A loaded fit needs them again for ``by="variable"``, as for `predict`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by ``term`` or ``variable`` and by ``impact``. Total impacts have
            heavy tails, so a Bayesian fit's estimate is the median. ``attrs["notes"]`` has the table's cautions.
        """
        check_share("level", level)
        check_choice("on", on, impacts.SCALES)
        check_choice("by", by, impacts.UNITS)
        of_variables = None
        if by == "variable":
            formulas = formulas_to_run("impacts", self.fitted.specification, self.model.origin.trusted, formula, size)
            of_variables = changes(self.fitted.specification, formulas)
        table = self._marked(impacts.impacts(self.fitted, level, on, of_variables))
        table.attrs["notes"] = impacts.cautions(self.fitted, on, of_variables)
        warn(*table.attrs["notes"])
        return table

    @one_blas_thread()
    def country_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Return each country's own effect on the latent scale, for a formula with terms such as ``(1 | exporter)``.

        Parameters
        ----------
        level
            Of the intervals, 0.95 by default.

        Returns
        -------
        DataFrame
            ``country``, ``side``, ``estimate``, ``lower`` and ``upper``, and for a hurdle the ``part``.
        """
        check_share("level", level)
        return self._marked(country_effects(self.fitted, level))

    def latent(self) -> pd.DataFrame:
        """Return each row's ``expected`` latent value given the data; for a Tobit's flow, the value itself.

        Returns
        -------
        DataFrame
            The rows' labels, ``reported`` and ``expected``.
        """
        flows = self.fitted.flows
        expected = self.fitted.result.expected_latent(self.fitted.family.existence)
        return self._marked(pd.DataFrame({**flows.rows.columns, "reported": flows.reported, "expected": expected}))

    def forensic(
        self,
        definition: str = "predictive",
        level: float = 0.95,
        *,
        fdr: float | None = None,
        evidence: str | PathLike[str] | pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Return each dyad's probability of a flow given the rest of the network, and its flag.

        A flag marks a surprise under a model, not evidence of wrongdoing.

        Parameters
        ----------
        definition
            What stands in for the other zeros: each draw's own latent values (``"predictive"``, the default), or
            their unconditional mean (``"paper"``).
        level
            Of the band, 0.95 by default.
        fdr
            Flag zeros at this false discovery rate instead of at Youden's cut. The rate holds if flows are hidden
            at random. The list may be empty, and is so, with a warning, where the data contradict such hiding.
        evidence
            The other side's reports, as for `validate`. ``p_hidden`` is then the chance that they have a flow at a
            zero, or would if they covered it, and ``fdr`` makes its list among the zeros that they do not cover.

        Returns
        -------
        DataFrame
            ``exporter``, ``importer``, ``reported``, ``pi``, ``pi_lower``, ``pi_upper``, ``flag`` (``"under"``,
            ``"over"`` or ``"none"``) and ``flag_probability``. ``fdr`` or a hidden-flow model adds ``p_hidden``,
            and unknown flows add ``unknown``; both add the flow's likely ``size`` if it exists, with ``size_lower``
            and ``size_upper``. ``attrs["cut"]`` is Youden's cut on pi. With ``p_hidden`` come
            ``attrs["hidden_rate"]`` and ``attrs["source"]``, which is ``"scores"``, ``"model"`` or ``"evidence"``.
            ``evidence`` also adds ``confirmed`` for the zeros that it covers, and the ``attrs`` of `hidden_flows`.
        """
        return self._marked(self._examination.flag_table(definition, level, fdr, evidence))

    @one_blas_thread()
    def size_flags(self, level: float = 0.95, *, fdr: float = 0.1) -> pd.DataFrame:
        """Return, for a hurdle, how far each reported flow's size is a surprise given the rest of the network.

        A flag marks a surprise under a model, not evidence of wrongdoing. Sizes are judged against the spread of the
        other flows' residuals, not against a normal distribution; docs/families.md gives the rule.

        Parameters
        ----------
        level
            Of the interval for each size, 0.95 by default.
        fdr
            The false discovery rate of the flags.

        Returns
        -------
        DataFrame
            The pair, its ``value``, and the ``expected`` (median) size with ``lower`` and ``upper``, in the data's
            units; the ``direction``, ``"small"`` or ``"large"``; the two-sided ``p_value``; the ``q_value``, which is
            the lowest false discovery rate that flags it; and whether it is ``flagged`` at ``fdr``, 0.1 by default.
        """
        check_share("level", level)
        check_share("fdr", fdr)
        return self._marked(FlagTable(sizes.size_flags(self.fitted, fdr, level)))

    def hidden_flows(
        self, level: float = 0.95, *, evidence: str | PathLike[str] | pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Return the hidden ``rate`` and the expected number of ``hidden`` flows: first in all, then by exporter.

        Parameters
        ----------
        level
            Of the intervals, 0.95 by default.
        evidence
            The other side's reports, as for `validate`. The flows that they have at the zeros are then counted, and
            those at the zeros that they do not cover are predicted.

        Returns
        -------
        DataFrame
            ``exporter``, its ``reported`` flows, and ``rate`` and ``hidden``, each with ``_lower`` and ``_upper``.
            ``source`` says whether they come from the calibrated ``"scores"``, with a profile-likelihood interval for
            the rate, from a hidden-flow ``"model"`` whose rate the scores allow, or from the ``"evidence"``. That adds
            ``confirmed``, the flows seen, which ``hidden`` includes; ``attrs["notes"]``; and ``attrs["self_check"]``,
            which says how well withheld countries were predicted.
        """
        check_share("level", level)
        return self._marked(self._examination.hidden_table(level, evidence))

    def reporters(self, evidence: str | PathLike[str] | pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
        """Return how often each country omits a flow that its partner reports, and how its figures differ.

        Two reports can differ innocently. The estimates use only the reports, and not the fit of the network.

        Parameters
        ----------
        evidence
            The other side's reports, as for `validate`. A loaded fit takes its own flows for the exporters' reports.
        level
            Of the credible intervals, 0.95 by default.

        Returns
        -------
        DataFrame
            For each ``country`` and ``side``: the ``flows`` that the other side reports, and how many of those it
            ``omitted``; ``omission``, its chance of leaving out a flow of the median size with a typical partner; and
            ``gap``, the log ratio of its figures to a typical partner's. The last two have ``_lower`` and ``_upper``.
            ``attrs["notes"]`` has the cautions and limits.
        """
        check_share("level", level)
        return self._examination.reporters_table(evidence, level)

    def validate(
        self,
        evidence: str | PathLike[str] | pd.DataFrame,
        *,
        by: str = "rule",
        fdr: float = 0.1,
        definition: str = "predictive",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Check the under-reporting flags against a second source, such as the importers' reports.

        Only zeros that the second source covers are counted: there 0 means none, and a blank or an absent row
        is unknown. A flag marks a surprise under a model, not evidence of wrongdoing.

        Parameters
        ----------
        evidence
            A column of the data that the formula does not use, or a table or file of ``exporter``, ``importer``,
            ``value`` and perhaps ``year``; for places, of ``unit`` and ``value``. A loaded fit needs the table.
        by
            ``"rule"`` (the default), ``"size"`` or, for pairs, their first side, such as ``"exporter"``.
        fdr, definition, level
            As in `forensic`; ``fdr`` is 0.1 by default.

        Returns
        -------
        DataFrame
            By rule (``youden``, ``fdr``, ``top 20``, ``top 50``): ``flags``, ``confirmed``, ``precision`` with
            ``lower`` and ``upper``, ``recall`` and ``base_rate``. By size: the same for the second source's
            ``flows`` from ``size_from`` to ``size_to``. By exporter: the ``count``, ``value`` and ``importers`` of
            the flows that only the second source has.
        """
        table = self._examination.validation_table(evidence, by, fdr, definition, level)
        is_of_data = by in self.fitted.flows.rows.sides
        return table if is_of_data else self._marked(table)

    @cached_property
    @one_blas_thread()
    def idata(self) -> Any:
        """The draws, with ``log_likelihood`` and ``log_prior``, as the installed ArviZ takes them.

        For a likelihood fit the ``posterior`` group holds draws from the estimate's asymptotic normal. In a large
        network the groups are thinned, and ``all_draws`` holds every draw of the parameters.
        """
        from censar.analysis import idata  # xarray is slow to import

        return idata.assemble(self.fitted)

    @one_blas_thread()
    def predictive(self, draws: int = 200, *, grand_mean: str = "held", conditional: bool = False) -> Any:
        """Return ``idata`` at ``draws`` draws, with ``posterior_predictive``, ``prior`` and ``prior_predictive`` too.

        Parameters
        ----------
        draws
            The number of draws.
        grand_mean
            Near the edge of the region a freely drawn network swings from empty to full. So ``"held"``, the default,
            keeps the mean of the latent values at each draw's own value; ``"free"`` does not.
        conditional
            Draw each dyad given all the others instead, which is what ``loo_pit`` should be given.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ takes.
        """
        from censar.analysis import idata

        check_count("draws", draws)
        return idata.with_predictive(self.fitted, draws, replicates.is_held(grand_mean), conditional)

    @one_blas_thread()
    def check(self, level: float = 0.95, *, draws: int = 200, grand_mean: str = "held") -> pd.DataFrame:
        """Compare the network's statistics with those of ``draws`` replicates, with a verdict for each.

        Parameters
        ----------
        level
            Of the intervals, 0.95 by default.
        draws, grand_mean
            As in `predictive`.

        Returns
        -------
        DataFrame
            For each ``statistic``: the ``observed`` value, the replicates' median (``predicted``) with ``lower`` and
            ``upper``, the two-sided ``p_value`` and the ``verdict``.
        """
        check_share("level", level)
        replicated = replicates.of_fit(self.fitted, draws, grand_mean)
        return self._marked(checks.statistics(self.fitted.family, replicated, level))

    @one_blas_thread()
    def predict(
        self,
        data: Panel | pd.DataFrame,
        *,
        year: int | None = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        grand_mean: str = "held",
        formula: str | None = None,
        size: str | None = None,
    ) -> pd.DataFrame:
        """Return the ``probability`` of a flow for new covariates, and its quantiles in the data's units.

        Parameters
        ----------
        data, year
            The rows to predict: the fit's, some of them, or others. The fit's other rows stay their neighbours.
        quantiles
            The shares of the quantiles.
        grand_mean
            As in `predictive`.
        formula, size
            A loaded fit needs its formula again, and its ``size`` if it had one, because a formula can run code and
            one from a file is never run.

        Returns
        -------
        DataFrame
            The rows' labels, ``probability``, and a column such as ``q50`` for each quantile. For a DataFrame it has
            the same order and index; for a panel, those of `Panel.frame`.
        """
        held = replicates.is_held(grand_mean)
        quantiles = as_list(quantiles)
        for share in quantiles:
            check_share("Each of quantiles", share)
        origin = self.model.origin
        formulas = formulas_to_run("predict", self.fitted.specification, origin.trusted, formula, size)
        new = new_rows(self.fitted.specification, formulas, data, year, origin.unit, origin.weights)
        return self._marked(prediction.predict(self.fitted, new, quantiles, held))

    def threshold_sensitivity(
        self,
        thresholds: Sequence[float] | None = None,
        *,
        definition: str = "predictive",
        by_pair: bool = False,
    ) -> pd.DataFrame:
        """Refit at other thresholds, in the data's units, and say how the under-reporting flags change.

        Parameters
        ----------
        thresholds
            By default the 1%, 5% and 10% quantiles of the reported flows, and a tenth of the smallest flow if that set
            the threshold.
        definition
            As in `forensic`.
        by_pair
            Give each zero's flag at each threshold in place of the overview.

        Returns
        -------
        DataFrame
            For each ``threshold``, the fit's own first: ``flows_censored``, the number of ``flags``, the share of the
            fit's flags that are ``kept``, the ``jaccard`` index of the two sets, the estimates other than the
            formula's, and ``converged``.
        """
        return self._marked(sensitivity.to_threshold(self.fitted.nonrobust, thresholds, definition, by_pair))

    def prior_sensitivity(self, alternative: Mapping[str, Prior] | None = None) -> pd.DataFrame:
        """Return each estimate's ``shift``, in posterior standard deviations, if the priors counted twice.

        Parameters
        ----------
        alternative
            Other priors by term. The model is then fitted again, and ``shift`` is the difference that they make.

        Returns
        -------
        DataFrame
            ``estimate``, ``se`` and ``shift`` by term, and any ``alternative`` estimate.
        """
        return self._marked(sensitivity.to_priors(self.fitted.nonrobust, alternative))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to a netCDF file. An existing file is replaced only once that succeeds.

        Parameters
        ----------
        path
            The file, which `load` opens.
        """
        fit_file.write(path, self.fitted)
