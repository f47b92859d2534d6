"""The model of one year's network, ready to be fitted."""

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censar import methods
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice, check_count, warn
from censar.common.progress import bar
from censar.data import Panel
from censar.data.design.build import build_design
from censar.data.design.separation import find_separation
from censar.forensics import hiding
from censar.forensics.evidence import SpareColumns, spare_columns
from censar.inference.draws import from_posterior
from censar.inference.threads import one_blas_thread
from censar.models import likelihood, simulate
from censar.models.network import Network
from censar.models.operator import EFFECTS
from censar.models.priors import Prior, PriorSet, check_for_gibbs, resolve
from censar.models.propagation import propagate

if TYPE_CHECKING:
    from censar.fit import Fit


class Model:
    """A censored spatial autoregression for one year's flows (Lebacher, Thurner and Kauermann 2019).

    Parameters
    ----------
    formula
        Such as ``"value ~ log(gdp_exporter) + log(distance)"``. A formula can run any Python code, so use only
        formulas that you trust.
    data
        A panel, or a DataFrame with the columns ``exporter``, ``importer``, perhaps ``year``, and the formula's.
    year
        Needed if the data hold several years.
    effects
        Any of ``"reciprocity"``, ``"exporter"`` and ``"importer"``; all by default. ``()`` is a Tobit.
    transform
        ``"log"`` (the default) or ``"identity"``.
    threshold
        Values at or below it, in the data's units, are censored. By default zeros are censored below the
        smallest positive flow. ``"identity"`` needs one; ``-inf`` censors nothing.
    priors
        A `Prior` for any term, by name, in place of its default (see ``model.priors``).
    hidden
        ``True`` lets a flow go unreported with probability ``hidden_rate``; ``"exporter"`` gives each exporter
        its own, partially pooled rate. Only ``"gibbs"`` fits these.
    prior_on
        Whether the default prior of the intercept is for the network's mean ``"level"``, the default, or for the
        ``"intercept"`` itself, which pushes rho away from the edge of its region.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> model = censar.Model(demo.formula, demo.panel, year=2024)
    >>> model.terms[:4]
    ('rho_reciprocity', 'rho_exporter', 'rho_importer', 'Intercept')
    >>> model.fit("mcem", seed=1).converged
    True
    """

    _trusted = False  # whether the formula came from the user, and not from a file
    _spare: SpareColumns | None = None  # a loaded model has none

    def __init__(
        self,
        formula: str,
        data: Panel | pd.DataFrame,
        *,
        year: int | None = None,
        effects: Iterable[str] = EFFECTS,
        transform: str = "log",
        threshold: float | None = None,
        priors: Mapping[str, Prior] | None = None,
        hidden: bool | str = False,
        prior_on: str = "level",
    ) -> None:
        design = build_design(formula, data, year=year, effects=effects, transform=transform, threshold=threshold)
        notes = (*design.notes, *design.warnings)
        self._assemble(formula, design.network, design.columns, notes, threshold, priors, hidden, prior_on)
        self._trusted = True
        self._spare = spare_columns(formula, data, [self.year])
        for message in design.warnings:
            warn(message)

    def _assemble(
        self,
        formula: str,
        network: Network,
        columns: pd.DataFrame,
        notes: tuple[str, ...],
        threshold: float | None,
        priors: Mapping[str, Prior] | None,
        hidden: bool | str,
        prior_on: str,
    ) -> "Model":
        """Take the arrays as they are. The formula is only kept as text."""
        if hidden not in (False, True, "exporter"):
            raise InputError(f'hidden (--hidden) must be False, True or "exporter", not {hidden!r}.')
        if hidden and not network.censored.any():
            raise InputError("hidden (--hidden) needs zeros that could hide a flow, and nothing is censored.")
        if not isinstance(priors, Mapping | None):
            raise InputError("priors must be a dict from a term's name to a censar.Prior.")
        check_choice("prior_on (--prior-on)", prior_on, ("level", "intercept"))
        self.formula = formula
        self.prior_on = prior_on
        self.notes = notes
        self.hidden = hidden if hidden == "exporter" else bool(hidden)
        self._network, self._columns, self._chosen = network, columns, dict(priors or {})
        self._given_threshold = None if threshold is None else float(threshold)
        self._priors: PriorSet = resolve(network, self._chosen, self.hidden, prior_on)
        return self

    def _variant(self, **changes: Any) -> "Model":
        """Return this model with another ``network``, ``threshold``, ``priors`` or ``hidden``."""
        parts: dict[str, Any] = {"network": self._network, "threshold": self._given_threshold, "priors": self._chosen}
        parts |= {"hidden": self.hidden, "prior_on": self.prior_on, **changes}
        return copy(self)._assemble(self.formula, columns=self._columns, notes=self.notes, **parts)

    @property
    def year(self) -> int | None:
        return self._network.year

    @property
    def countries(self) -> tuple[str, ...]:
        return self._network.countries

    @property
    def effects(self) -> tuple[str, ...]:
        return self._network.effects

    @property
    def terms(self) -> tuple[str, ...]:
        """The rows of a fit's summary: rho, the formula's terms, sigma, and perhaps ``hidden_rate``."""
        return tuple(self._priors.by_term)

    @property
    def threshold(self) -> float:
        """The threshold in the data's units."""
        if self._given_threshold is not None:
            return self._given_threshold
        return float(f"{self._network.to_units(np.array(self._network.threshold)):.14g}")

    @property
    def priors(self) -> dict[str, Prior]:
        """Each term's prior. The intercept's default is for covariates centred at their means."""
        return dict(self._priors.by_term)

    def __repr__(self) -> str:
        network = self._network
        counts = f"{network.n} countries, {network.reported.sum()} flows, {network.censored.sum()} zeros"
        unknown = f", {network.unknown.sum()} unknown" if network.unknown.any() else ""
        return f"<Model {self.formula!r}{'' if self.year is None else f' in {self.year}'}: {counts}{unknown}>"

    def _check_method(self, method: str) -> None:
        """Refuse a method that cannot fit this model, whatever the data."""
        if self.hidden and method != "gibbs":
            raise InputError(f'Hidden flows can only be fitted by "gibbs" (--method gibbs), not by {method!r}.')
        if method == "gibbs":
            check_for_gibbs(self._network, self._priors)

    def _separation(self, method: str) -> tuple[str, ...]:
        """Refuse separated data for a likelihood method, and return the warning for a Bayesian one."""
        separation = find_separation(self._network)
        if separation is None:
            return ()
        if method in methods.BAYESIAN:
            return (separation.fault(bayesian=True).message,)
        raise InputError(separation.fault().message)

    def fit(self, method: str = "mcem", *, seed: int | None = None, progress: bool = True, **options: Any) -> "Fit":
        """Fit the model.

        Parameters
        ----------
        method
            ``"mcem"`` (the default) or ``"ep"`` for maximum likelihood; ``"nuts"`` or ``"gibbs"`` for the posterior.
        seed
            Fixes every number that the fit gives. By default one is drawn, and kept as ``fit.seed``.
        progress
            Show a progress bar in a terminal or notebook.
        **options
            ``"mcem"``: ``tolerance=0.02`` (Monte Carlo error, in standard errors), ``stop="mcse"`` or ``"paper"``,
            ``max_iterations=60``. ``"ep"``: ``max_iterations=200``. ``"nuts"``: ``draws=1000``, ``tune=150``,
            ``chains=4``, ``cores=None`` (all), ``target_accept=0.75``. ``"gibbs"``: ``draws=1000``, ``tune=100``,
            ``chains=4``, ``cores=None``, ``thin=None`` (sweeps for each draw; chosen by a pilot run).
        """
        from censar.fit import Fit

        recorded = methods.checked(method, options)
        self._check_method(method)
        notes = self._separation(method)
        seed = secrets.randbits(31) if seed is None else seed
        check_count("seed", seed, 0)
        given = {"nuts": (self._priors,), "gibbs": (self._priors, self.hidden)}.get(method, ())
        with one_blas_thread(), bar(f"Fitting {self.year or 'the network'} by {method}", progress) as report:
            try:
                result = methods.estimator(method)(self._network, *given, int(seed), report, **options)
            except np.linalg.LinAlgError as error:
                raise InputError(
                    f"The {method} fit broke down ({error}). These flows are probably too few to decide so many "
                    "terms: use fewer terms or effects, or a Bayesian method with tighter priors."
                ) from error
        if self.hidden:
            assessed = hiding.assess(self._network, from_posterior(self._network, result))
            notes += hiding.notes(self._network, assessed)
            result = hiding.blame_model(result, assessed)
        fit = Fit(self, method, int(seed), recorded, result, notes)
        for message in (*notes, *fit._verdict()):
            warn(message)
        return fit

    def _theta(self, rho: Sequence[float], beta: Sequence[float], sigma: float) -> Array:
        parts = []
        for name, values, names in (
            ("rho", rho, self.effects),
            ("beta", beta, self._network.terms),
            ("sigma", sigma, ["sigma"]),
        ):
            try:
                part = np.atleast_1d(np.asarray(values, dtype=float))
            except (TypeError, ValueError):
                part = np.array([np.nan])
            if part.shape != (len(names),) or not np.isfinite(part).all():
                raise InputError(f"{name} needs a finite number for each of: {', '.join(names) or 'nothing'}.")
            parts.append(part)
        return np.concatenate(parts)

    @one_blas_thread()
    def loglik(self, rho: Sequence[float], beta: Sequence[float], sigma: float) -> float:
        """Return the log-likelihood on the latent scale, with all constants; ``-inf`` outside the region.

        ``rho`` follows ``effects`` and ``beta`` the formula's terms. The value is exact without network effects
        or without zeros, and otherwise an approximation by expectation propagation.
        """
        if self.hidden:
            raise InputError('A model with hidden flows has no loglik; fit it by "gibbs" and compare by LOO.')
        theta = self._theta(rho, beta, sigma)
        if not likelihood.feasible(self._network, theta):
            return -np.inf
        result = propagate(self._network, theta, paired=True)
        if not result.converged:
            warn("Expectation propagation did not settle at these parameters, so the log-likelihood is rough.")
        return result.loglik

    def simulate(
        self,
        rho: Sequence[float],
        beta: Sequence[float],
        sigma: float,
        *,
        hidden_rate: float = 0.0,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Draw flows for this model's covariates and threshold.

        The table has ``exporter``, ``importer``, the formula's columns, the flow under the name on the formula's
        left side (0 or the threshold if unreported, NaN if unknown), and its ``latent`` value.
        """
        network, theta, rng = self._network, self._theta(rho, beta, sigma), np.random.default_rng(seed)
        if not likelihood.feasible(network, theta):
            raise InputError("rho must be admissible (for a start, its sum below 1), and sigma positive.")
        if not 0 <= hidden_rate <= 1:
            raise InputError(f"hidden_rate must lie between 0 and 1, not {hidden_rate!r}.")
        z = simulate.latent(network, theta, rng)
        y = simulate.observe(network, z, np.full(network.n, hidden_rate), rng)
        drawn = {self.formula.split("~")[0].strip(" `"): network.as_flows(y), "latent": z}
        return pd.DataFrame({"exporter": network.pairs[0], "importer": network.pairs[1], **self._columns, **drawn})

    @one_blas_thread()
    def to_pymc(self, form: str = "tuned", *, priors: Callable[[], Mapping[str, Any]] | None = None) -> Any:
        """Return a ``pymc.Model`` with the same posterior as ``fit("nuts")``.

        Parameters
        ----------
        form
            ``"plain"`` is the model to read and extend, with named priors for ``rho``, ``beta`` and ``sigma``, the
            latent values ``z``, and the flows ``y``. ``"tuned"`` (the default) is what ``fit("nuts")`` samples.
            In both, log|A(rho)| is the potential ``log_det_A``.
        priors
            For the plain form: a function that is called inside the PyMC model. It makes variables, and returns
            a dict from some of the formula's terms to the scalar variables that become their coefficients.
        """
        check_choice("form", form, ("plain", "tuned"))
        if self.hidden:
            raise InputError('Hidden flows have no PyMC model; fit them by "gibbs".')
        if priors is not None and (form != "plain" or not callable(priors)):
            raise InputError('to_pymc takes priors= as a function, with form="plain". A Prior goes in Model(priors=).')
        from censar.inference.sample.coordinates import find_coordinates
        from censar.models.pymc import plain, tuned

        coordinates = find_coordinates(self._network, self._priors)
        if form == "plain":
            return plain.build(self._network, self._priors, coordinates, priors)
        return tuned.build(self._network, self._priors, coordinates)

    @one_blas_thread()
    def from_draws(self, idata: Any, *, seed: int = 0) -> "Fit":
        """Return a `Fit` of your own draws from a model of `to_pymc`, whose priors you may have changed.

        ``idata`` is what ``pm.sample`` returned. The draws are judged as those of ``fit("nuts")`` are. ``seed``
        fixes what the fit draws later, such as replicates.
        """
        from censar.fit import USERS_DRAWS, Fit
        from censar.inference import users_draws

        if self.hidden:
            raise InputError('Hidden flows have no PyMC model; fit them by "gibbs".')
        check_count("seed", seed, 0)
        result = users_draws.read(self._network, idata)
        fit = Fit(self, "nuts", int(seed), {USERS_DRAWS: True}, result, (users_draws.NOTE,))
        for message in fit._verdict():
            warn(message)
        return fit
