"""The model of one year's flows, ready to be fitted."""

import functools
import inspect
import secrets
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Concatenate, ParamSpec, Self

import pandas as pd

from censar.analysis import fitting, parameters, presentation
from censar.common.errors import warn
from censar.common.notes import Note, as_notes
from censar.common.phrases import in_year
from censar.common.threads import one_blas_thread
from censar.data.design.build import build_design
from censar.data.design.model_options import ModelOptions
from censar.data.design.settings import Settings
from censar.fit import Fit, Origin
from censar.forensics.evidence import spare_columns
from censar.models.families.choice import DEFAULT_FAMILY
from censar.models.priors import Prior
from censar.models.specification import Specification
from censar.runs import fit_file

SEED_BITS = 31

_Arguments = ParamSpec("_Arguments")


def _with_arguments_of(
    declaration: Callable[_Arguments, ModelOptions],
) -> Callable[[Callable[[Any, ModelOptions], None]], Callable[Concatenate[Any, _Arguments], None]]:
    """Let an ``__init__`` of `ModelOptions` take its fields as arguments."""
    signature = inspect.signature(declaration.__init__)

    def decorate(initialise: Callable[[Any, ModelOptions], None]) -> Callable[Concatenate[Any, _Arguments], None]:
        @functools.wraps(initialise)
        def call(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
            signature.bind(self, *args, **kwargs)  # so that a wrong call is not blamed on ModelOptions
            initialise(self, declaration(*args, **kwargs))

        call.__dict__["__signature__"] = signature
        return call

    return decorate


class Model:
    """A censored spatial autoregression for one year's flows (Lebacher, Thurner and Kauermann 2019).

    Parameters
    ----------
    formula
        Such as ``"value ~ log(gdp_exporter) + log(distance)"``. Add ``(1 | exporter) + (1 | importer)`` to give
        the countries effects of their own. A formula can run any Python code, so use only formulas that you trust.
    data
        A panel, or a DataFrame with the columns ``exporter``, ``importer``, perhaps ``year``, and the formula's.
        With ``unit``, a DataFrame or a file with a row for each place.
    year
        Needed if the data hold several years.
    effects
        Any of ``"reciprocity"``, ``"exporter"`` and ``"importer"``; by default all that the rows allow.
    weights
        Further effects by name, each from `read_weights`: ``{"near": w}`` adds the term ``rho_near``.
    unit
        The column that labels the rows, if they are places and not pairs. They have no built-in effects.
    undirected
        Whether a DataFrame or graph has one flow for both directions of a pair. A panel knows this from
        `read_flows`. The one built-in effect is then ``"partner"``.
    family
        ``"tobit"`` (the default, and the paper's), ``"probit"`` for whether a flow exists, or ``"hurdle"`` for that
        probit beside a model of the positive flows' sizes.
    size
        The right side of the hurdle's size equation; by default that of ``formula``.
    transform
        ``"log"`` (the default) or ``"identity"``.
    threshold
        Values at or below it, in the data's units, are censored. By default zeros are censored below the
        smallest positive flow. A Tobit with ``"identity"`` needs one; ``-inf`` censors nothing. The name of a column
        gives each row its own.
    upper
        Values at or above it are censored from above. A number or the name of a column.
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

    # These two are for censar's own modules, and are not part of the documented interface.
    specification: Specification
    origin: Origin

    @_with_arguments_of(ModelOptions)
    def __init__(self, options: ModelOptions) -> None:
        settings = Settings(options)
        design = build_design(settings, options.data, options.year)
        self.specification = Specification(
            formulas=settings.formulas,
            family=design.family,
            columns=design.columns,
            notes=(*design.notes, *design.warnings),
            threshold=settings.threshold,
            upper=settings.upper,
            chosen_priors=dict(options.priors or {}),
            hidden=bool(options.hidden) if options.hidden in (False, True) else options.hidden,
            prior_on=options.prior_on,
        )
        self.origin = Origin(
            trusted=True,
            spare=spare_columns(self.specification, options.data, design.panel, [self.year]),
            unit=design.panel.unit,
            weights=settings.weights,
            sources=design.sources,
        )
        warn(*design.warnings)

    @classmethod
    def _of_saved(cls, specification: Specification) -> Self:
        model = cls.__new__(cls)
        model.specification = specification
        model.origin = Origin()
        return model

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self.specification.formulas[0]

    @property
    def family(self) -> str:
        """The family's name."""
        return self.specification.family.name

    @property
    def notes(self) -> tuple[Note, ...]:
        """All that was assumed in reading the data and building the terms."""
        return as_notes(self.specification.notes, "information")

    @property
    def hidden(self) -> bool | str:
        """Whether flows may be hidden, or ``"exporter"`` if each exporter has a rate of its own."""
        return self.specification.hidden

    @property
    def prior_on(self) -> str:
        """What the intercept's default prior is for."""
        return self.specification.prior_on

    @property
    def year(self) -> int | None:
        """The year, or None if the data have none."""
        return self.specification.flows.year

    @property
    def countries(self) -> tuple[str, ...]:
        """The countries, or the places."""
        return self.specification.flows.rows.labels

    @property
    def effects(self) -> tuple[str, ...]:
        """The built-in effects, then the names of the weights."""
        return self.specification.family.structure.effects

    @property
    def terms(self) -> tuple[str, ...]:
        """The rows of a fit's summary: rho, the formula's terms, each sd, sigma, and perhaps ``hidden_rate``.

        A probit has no sigma. A hurdle has the probit's terms, then those of the sizes with ``size_`` in front.
        """
        return self.specification.terms

    @property
    def threshold(self) -> float:
        """The threshold in the data's units, or NaN if it differs by row."""
        return self.specification.threshold_in_units

    @property
    def priors(self) -> dict[str, Prior]:
        """Each term's prior. The intercept's default is for what ``prior_on`` names."""
        return self.specification.priors

    def __repr__(self) -> str:
        family = "" if self.family == DEFAULT_FAMILY else f" ({self.family})"
        return f"<Model {self.formula!r}{family}{in_year(self.year)}: {presentation.counts(self.specification.flows)}>"

    def _repr_html_(self) -> str:
        return presentation.of_model(self.specification).html()

    def fit(self, method: str = "mcem", *, seed: int | None = None, progress: bool = True, **options: Any) -> Fit[Self]:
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
            The method's own, such as ``draws=2000``. docs/methods.md and ``censar fit --help`` list them.

        Returns
        -------
        Fit
            Check its ``converged`` before you use it.
        """
        seed = secrets.randbits(SEED_BITS) if seed is None else seed
        return Fit(self, fitting.fit(self.specification, method, seed, options, progress))

    @one_blas_thread()
    def loglik(
        self,
        rho: Sequence[float],
        beta: Sequence[float],
        sigma: float | None = None,
        *,
        sd: Sequence[float] | None = None,
    ) -> float:
        """Return the log-likelihood on the latent scale, with all constants; ``-inf`` outside the region.

        The value is exact without effects or without censoring, and otherwise an approximation by expectation
        propagation.

        Parameters
        ----------
        rho, beta
            A value for each of ``effects``, and for each of the formula's terms. For a hurdle, the probit's values come
            first and the sizes' follow.
        sigma
            The errors' standard deviation. A probit needs none.
        sd
            That of each side's country effects, if the formula has any.

        Returns
        -------
        float
            The log-likelihood.
        """
        theta = parameters.theta_of(self.specification.family, rho, beta, sigma, sd)
        return parameters.loglik(self.specification, theta)

    def simulate(
        self,
        rho: Sequence[float],
        beta: Sequence[float],
        sigma: float | None = None,
        *,
        sd: Sequence[float] | None = None,
        hidden_rate: float = 0.0,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Draw flows for this model's covariates and threshold, at parameters as `loglik` takes them.

        Parameters
        ----------
        rho, beta, sigma, sd
            As for `loglik`. Each draw gives the countries new effects.
        hidden_rate
            The chance that a flow goes unreported, 0 by default.
        seed
            Fixes the draw.

        Returns
        -------
        DataFrame
            The rows' labels, the formula's columns, the flow under the name on the formula's left side (0 or the
            threshold if unreported, NaN if unknown), and its ``latent`` value.
        """
        theta = parameters.theta_of(self.specification.family, rho, beta, sigma, sd)
        return parameters.simulate(self.specification, theta, hidden_rate, seed)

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

        Returns
        -------
        pymc.Model
            Sample it with PyMC, and give the draws to `from_draws`.
        """
        return fitting.to_pymc(self.specification, form, priors)

    def from_draws(self, idata: Any, *, seed: int = 0) -> Fit[Self]:
        """Return a `Fit` of your own draws from a model of `to_pymc`, whose priors you may have changed.

        Parameters
        ----------
        idata
            What ``pm.sample`` returned.
        seed
            Fixes what the fit draws later, such as replicates.

        Returns
        -------
        Fit
            Its convergence is judged as that of ``fit("nuts")`` is.
        """
        return Fit(self, fitting.from_draws(self.specification, idata, seed))


def load(path: str | PathLike[str]) -> Fit[Model]:
    """Open a fit that `Fit.save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    Fit
        It gives the same numbers as the fit that was saved.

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
    fitted = fit_file.read(path)
    return Fit(Model._of_saved(fitted.specification), fitted)
