"""A fitted model: one interface over all four estimators."""

import html
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from censar import __version__
from censar.analysis import checks, estimates, predictive, sensitivity
from censar.common.arrays import Array
from censar.common.caution import FlagTable
from censar.common.errors import InputError, check_choice, check_count, check_share, warn
from censar.data import Panel
from censar.data.design.build import new_design
from censar.forensics import flags, hiding, validation
from censar.forensics.evidence import check_usable, read_evidence
from censar.forensics.probabilities import DEFINITIONS
from censar.inference import draws as drawing
from censar.inference.results import Maximum, Posterior
from censar.inference.threads import one_blas_thread
from censar.model import Model
from censar.models.operator import dyads
from censar.models.priors import Prior
from censar.runs import fit_file as storage

USERS_DRAWS = "users_draws"  # the one option of a fit that `Model.from_draws` made


class Fit:
    """The result of `Model.fit` or `load`.

    Everything that a fit computes follows from its seed, so it gives the same numbers each time, also after
    loading. For a Bayesian fit intervals are credible intervals; for a likelihood fit, confidence intervals.

    Attributes
    ----------
    model, method, seed, options
        What was fitted, and how.
    problems : tuple of str
        Why the fit did not converge; empty if it did.
    notes : tuple of str
        Other things to know, such as a term that only the prior decides.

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

    def __init__(
        self,
        model: Model,
        method: str,
        seed: int,
        options: dict[str, Any],
        result: Maximum | Posterior,
        notes: tuple[str, ...],
    ) -> None:
        self.model, self.method, self.seed, self.options, self.notes = model, method, seed, options, notes
        self.problems, self._network, self._result = result.problems, model._network, result

    @property
    def converged(self) -> bool:
        return not self.problems

    def _verdict(self) -> tuple[str, ...]:
        when = "" if self.model.year is None else f" of {self.model.year}"
        return () if self.converged else (f"The {self.method} fit{when} did not converge: {'; '.join(self.problems)}.",)

    def _marked(self, table: pd.DataFrame) -> Any:
        """Give the table of a fit that did not converge a column that says so."""
        for message in self._verdict():
            warn(message)
            table = table.assign(converged=False)
        return table

    def _heading(self) -> list[str]:
        when = "" if self.model.year is None else f", {self.model.year}"
        return [
            f"{self.method} fit of {self.model.formula}{when}",
            *(self._verdict() or ["Converged."]),
            *self.notes,
        ]

    def __repr__(self) -> str:
        table = self.summary().drop(columns="converged")
        return "\n".join([*self._heading(), table.to_string(float_format="{:.4g}".format)])

    def _repr_html_(self) -> str:
        table = self.summary().drop(columns="converged").to_html(float_format="{:.4g}".format)
        return f"<p>{'<br>'.join(map(html.escape, self._heading()))}</p>{table}"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_draws", "_hiding", "idata")}

    def _rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])

    def _maximum(self, wanted: str) -> Maximum:
        if isinstance(self._result, Posterior):
            raise InputError(f'{wanted} needs a likelihood fit ("mcem" or "ep"), not {self.method!r}.')
        return self._result

    @cached_property
    @one_blas_thread()
    def _draws(self) -> drawing.Draws:
        if isinstance(self._result, Posterior):
            return drawing.from_posterior(self._network, self._result)
        return drawing.from_maximum(self._network, self._result, self._rng("draws"))

    @cached_property
    @one_blas_thread()
    def _hiding(self) -> hiding.Hiding:
        return hiding.assess(self._network, self._draws)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return ``estimate``, ``se``, ``lower`` and ``upper`` for each term, then the method's diagnostics.

        These are ``p_value`` and ``mcse`` for a likelihood fit, and ``ess``, ``r_hat`` and ``mcse`` for a Bayesian
        one, whose estimate and se are the posterior mean and standard deviation. The last is ``converged``.
        """
        check_share("level", level)
        return estimates.summary(self.model.terms, self._result, level).assign(converged=self.converged)

    @property
    def covariance(self) -> pd.DataFrame:
        """The estimates' covariance matrix, or the posterior's."""
        terms = pd.Index(self.model.terms, name="term")
        for message in self._verdict():
            warn(message)
        return pd.DataFrame(estimates.covariance(self._result), index=terms, columns=terms, copy=True)

    @property
    def trace(self) -> pd.DataFrame:
        """The terms after each iteration of a likelihood fit, or at each draw of a Bayesian one."""
        return self._marked(estimates.trace(self.model.terms, self._result))

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, as `Model.loglik` gives it."""
        return self._maximum("The log-likelihood").loglik

    @property
    def aic(self) -> float:
        return 2 * len(self.model.terms) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The BIC, counting each dyad that is not unknown as an observation."""
        return float(np.log(np.sum(~self._network.unknown)) * len(self.model.terms) - 2 * self.loglik)

    @one_blas_thread()
    def profile(self, level: float = 0.95) -> pd.DataFrame:
        """Return a profile-likelihood interval for each rho. Unlike Wald's, it respects the edge of the region."""
        check_share("level", level)
        return self._marked(estimates.profile(self._network, self._maximum("A profile likelihood"), level))

    def impacts(self, level: float = 0.95) -> pd.DataFrame:
        """Return each term's average direct, indirect and total impact on the latent values, with intervals.

        Total impacts have heavy tails, so a Bayesian fit's ``estimate`` is the median.
        """
        check_share("level", level)
        return self._marked(estimates.impacts(self._network, self._result, level, self._rng("impacts")))

    def _by_dyad(self, **columns: Array) -> pd.DataFrame:
        return pd.DataFrame({"exporter": self._network.pairs[0], "importer": self._network.pairs[1], **columns})

    def latent(self) -> pd.DataFrame:
        """Return each dyad's ``expected`` latent value given the data; for a reported flow, the value itself."""
        if isinstance(self._result, Maximum):
            expected = self._result.expected
        else:
            expected = self._network.complete(self._network.anchor - self._draws.gaps.mean(axis=0, dtype=float))
        return self._marked(self._by_dyad(reported=self._network.reported, expected=expected))

    @one_blas_thread()
    def _flags(self, definition: str, level: float, fdr: float | None) -> flags.Flags:
        check_choice("definition", definition, DEFINITIONS)
        check_share("level", level)
        if fdr is not None:
            check_share("fdr (--fdr)", fdr)
        plug_in = self._result.theta if definition == "paper" and isinstance(self._result, Maximum) else None
        assessed = self._hiding if fdr is not None or self.model.hidden else None
        return flags.flag(self._network, self._draws, definition, level, fdr, plug_in, assessed)

    def _warn_if_overstated(self) -> None:
        if self._hiding.overstated:
            warn(*hiding.notes(self._network, self._hiding))

    def forensic(
        self, definition: str = "predictive", level: float = 0.95, *, fdr: float | None = None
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
            at random; the list may be empty.

        Returns
        -------
        DataFrame
            ``exporter``, ``importer``, ``reported``, ``pi``, ``pi_lower``, ``pi_upper``, ``flag`` (``"under"``,
            ``"over"`` or ``"none"``) and ``flag_probability``. ``fdr`` or a hidden-flow model adds ``p_hidden``,
            and unknown flows add ``unknown``; both add the flow's likely ``size`` if it exists, with ``size_lower``
            and ``size_upper``. ``attrs["cut"]`` is Youden's cut on pi. With ``p_hidden`` come
            ``attrs["hidden_rate"]`` and ``attrs["source"]``, which is ``"scores"`` or ``"model"``.
        """
        flagged = self._flags(definition, level, fdr)
        table = self._marked(FlagTable(flagged.columns))
        table.attrs["cut"] = flagged.cut
        if "p_hidden" in table:
            table.attrs |= {"hidden_rate": self._hiding.rate, "source": self._hiding.source}
            self._warn_if_overstated()
        return table

    def _hidden_flows(self, level: float) -> pd.DataFrame:
        posterior = self._result if self.model.hidden and isinstance(self._result, Posterior) else None
        return hiding.hidden_flows(self._network, self._draws, self._hiding, posterior, level, self._rng("hidden"))

    def hidden_flows(self, level: float = 0.95) -> pd.DataFrame:
        """Return the hidden ``rate`` and the expected number of ``hidden`` flows: first in all, then by exporter.

        ``source`` says whether they come from the calibrated ``"scores"``, with a profile-likelihood interval for
        the rate, or from a hidden-flow ``"model"`` whose rate the scores allow.
        """
        check_share("level", level)
        self._warn_if_overstated()
        return self._marked(FlagTable(self._hidden_flows(level)))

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

        Only zeros on which the second source speaks are counted: there 0 means none, and a blank or an absent pair
        means no word. A flag marks a surprise under a model, not evidence of wrongdoing.

        Parameters
        ----------
        evidence
            A column of the data that the formula does not use, or a table or file of ``exporter``, ``importer``,
            ``value`` and perhaps ``year``. A loaded fit needs the table.
        by
            ``"rule"`` (the default), ``"size"`` or ``"exporter"``.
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
        check_choice("by", by, validation.VIEWS)
        check_share("fdr (--fdr)", fdr)
        network = self._network
        source = read_evidence(evidence, self.model._spare, network.countries, [network.year])
        values = source.over(network)
        check_usable(source.name, network, values)
        if by == "exporter":
            return FlagTable(validation.by_exporter(network, values))
        at_cut = self._flags(definition, level, None)
        at_fdr = self._flags(definition, level, fdr)
        rules = validation.flagging_rules(network, values, at_cut.columns["pi"], at_cut.flagged, at_fdr.flagged)
        tabulate = validation.by_rule if by == "rule" else validation.by_size
        self._warn_if_overstated()
        return self._marked(FlagTable(tabulate(network, values, rules, level)))

    def _for_arviz(self) -> Any:
        from censar.analysis.idata import Source

        attrs = {
            "inference_library": "censar",
            "inference_library_version": __version__,
            "method": self.method,
            "draws_are": "posterior" if isinstance(self._result, Posterior) else "asymptotic normal",
            "converged": int(self.converged),
            "problems": "; ".join(self.problems),
        }
        priors = None if USERS_DRAWS in self.options else self.model._priors
        return Source(self._network, priors, self.model.hidden, self._result, self._draws, self._rng, attrs)

    def _refuse_users_draws(self, wanted: str) -> None:
        if USERS_DRAWS in self.options:
            raise InputError(f"{wanted} needs the priors of your own draws, which censar does not know. Use PyMC.")

    @cached_property
    @one_blas_thread()
    def idata(self) -> Any:
        """The draws, with ``log_likelihood`` and ``log_prior``, as the installed ArviZ takes them.

        For a likelihood fit the ``posterior`` group holds draws from the estimate's asymptotic normal. In a large
        network the groups are thinned, and ``all_draws`` holds every draw of the parameters.
        """
        from censar.analysis import idata

        return idata.assemble(self._for_arviz())

    @one_blas_thread()
    def predictive(self, draws: int = 200, *, grand_mean: str = "held", conditional: bool = False) -> Any:
        """Return ``idata`` at ``draws`` draws, with ``posterior_predictive``, ``prior`` and ``prior_predictive`` too.

        Near the edge of the region a freely drawn network swings from empty to full. So by default the posterior
        predictive holds the latent values' ``grand_mean`` at each draw's own value; ``"free"`` does not.
        ``conditional`` instead draws each dyad given all the others, which is what ``loo_pit`` should be given.
        """
        from censar.analysis import idata

        check_count("draws", draws)
        check_choice("grand_mean", grand_mean, ("held", "free"))
        return idata.with_predictive(self._for_arviz(), draws, grand_mean == "held", conditional)

    def _replicates(self, draws: int, grand_mean: str) -> Array:
        check_count("draws", draws)
        check_choice("grand_mean", grand_mean, ("held", "free"))
        return predictive.replicate(
            self._network, self._draws.spread(draws), grand_mean == "held", self._rng("replicates")
        )

    @one_blas_thread()
    def check(self, level: float = 0.95, *, draws: int = 200, grand_mean: str = "held") -> pd.DataFrame:
        """Compare the network's statistics with those of ``draws`` replicates, with a verdict for each."""
        check_share("level", level)
        return self._marked(checks.statistics(self._network, self._replicates(draws, grand_mean), level))

    @one_blas_thread()
    def predict(
        self,
        data: Panel | pd.DataFrame,
        *,
        year: int | None = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        grand_mean: str = "held",
        formula: str | None = None,
    ) -> pd.DataFrame:
        """Return the ``probability`` of a flow for new covariates, and its quantiles in the data's units.

        ``grand_mean`` is as in `predictive`. A loaded fit needs its ``formula`` again, because a formula can run
        code and one from a file is never run.
        """
        check_choice("grand_mean", grand_mean, ("held", "free"))
        for share in quantiles:
            check_share("Each of quantiles", share)
        if formula is None and not self.model._trusted:
            raise InputError(
                "A formula from a saved fit is never run. If you trust it, pass it yourself: "
                f"predict(..., formula={self.model.formula!r})."
            )
        countries, X, terms = new_design(formula or self.model.formula, self.model._columns, data, year=year)
        if terms != self._network.terms:
            raise InputError(f"The formula gives the terms {terms}, but the fit has {self._network.terms}.")
        network, labels, index = self._network, np.array(countries, dtype=object), dyads(len(countries))
        chance, z = predictive.predict(network, self._draws.thinned(400), X, grand_mean == "held", np.array(quantiles))
        table = {
            "exporter": labels[index.exporter],
            "importer": labels[index.importer],
            "probability": chance,
        }
        for share, row in zip(quantiles, z, strict=True):
            table[f"q{100 * share:g}"] = np.where(row > network.threshold, network.to_units(row), network.no_flow)
        return self._marked(pd.DataFrame(table))

    def threshold_sensitivity(
        self,
        thresholds: Sequence[float] | None = None,
        *,
        definition: str = "predictive",
        by_pair: bool = False,
    ) -> pd.DataFrame:
        """Refit at other thresholds, in the data's units, and say how the under-reporting flags change.

        The default ones are the 1%, 5% and 10% quantiles of the reported flows, and a tenth of the smallest flow
        if that set the threshold. ``by_pair`` gives each zero's flag at each threshold in place of the overview.
        """
        self._refuse_users_draws("threshold_sensitivity")
        return self._marked(sensitivity.to_threshold(self, thresholds, definition, by_pair))

    def prior_sensitivity(self, alternative: Mapping[str, Prior] | None = None) -> pd.DataFrame:
        """Return each estimate's ``shift``, in posterior standard deviations, if the priors counted twice.

        With ``alternative`` priors the model is fitted again, and ``shift`` is the difference that they make.
        """
        self._refuse_users_draws("prior_sensitivity")
        return self._marked(sensitivity.to_priors(self, alternative))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to a netCDF file. An existing file is replaced only once that succeeds."""
        storage.write(path, self.model, self.method, self.seed, self.options, self._result, self.notes)


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. Nothing in the file is run as code.

    Examples
    --------
    >>> import censar, pathlib, tempfile
    >>> demo = censar.data.demo_panel()
    >>> fit = censar.Model(demo.formula, demo.panel, year=2024).fit("ep")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "2024.nc"))
    ...     censar.load(pathlib.Path(folder, "2024.nc")).summary().equals(fit.summary())
    True
    """
    return Fit(*storage.read(path))
