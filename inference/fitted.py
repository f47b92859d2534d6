"""A model with its result: the record that everything after the fit is written against."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from censar.common.errors import InputError
from censar.common.progress import Progress
from censar.common.threads import one_blas_thread
from censar.inference import methods
from censar.inference.contract import BaseOptions, Result
from censar.inference.draws import Draws
from censar.inference.maximum import Maximum
from censar.inference.optimise.ep import propagation
from censar.inference.posterior import Posterior
from censar.models.families.contract import Family
from censar.models.flows import Flows
from censar.models.specification import Specification

USERS_DRAWS = "users_draws"  # the one option of a fit whose draws a user made


@dataclass(frozen=True, eq=False)
class Fitted:
    """Every number that follows from this record follows from its ``seed``, also after saving and loading.

    If ``result`` has robust errors, ``original`` is the record that it was made from.
    """

    specification: Specification
    method: str
    seed: int
    options: dict[str, Any]
    result: Result
    notes: tuple[str, ...] = ()
    revision: int = 1  # of the estimator
    original: "Fitted | None" = None

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # draws are made again where needed

    @property
    def family(self) -> Family:
        return self.specification.family

    @property
    def flows(self) -> Flows:
        return self.specification.flows

    @property
    def converged(self) -> bool:
        return not self.result.problems

    @property
    def is_robust(self) -> bool:
        return self.original is not None

    @property
    def nonrobust(self) -> "Fitted":
        """The fit with the model's own errors, by which the model and the method are judged."""
        return self.original or self

    @property
    def users_draws(self) -> bool:
        """Whether the draws were made outside censar, so that their priors are not known."""
        return USERS_DRAWS in self.options

    @property
    def loglik(self) -> float:
        loglik = self.maximum("The log-likelihood").loglik
        if reason := propagation.refusal(self.family.existence):
            raise InputError(
                f"The log-likelihood comes from EP, which {reason}. censar.compare ranks such fits by LOO."
            )
        return loglik

    @property
    def warnings(self) -> tuple[str, ...]:
        """The sentence that says that the fit did not converge, if it did not."""
        when = "" if self.flows.year is None else f" of {self.flows.year}"
        reasons = "; ".join(self.result.problems)
        return () if self.converged else (f"The {self.method} fit{when} did not converge: {reasons}.",)

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])

    @cached_property
    @one_blas_thread()
    def draws(self) -> Draws:
        return self.result.draws(self.family.equations, self.rng("draws"))

    def maximum(self, wanted: str) -> Maximum:
        """Return the result for something that only a likelihood fit has."""
        if not isinstance(self.result, Maximum):
            raise InputError(f'{wanted} needs a likelihood fit, such as by "mcem" or "ep", not {self.method!r}.')
        return self.result

    def posterior(self, wanted: str) -> Posterior:
        """Return the result for something that only a Bayesian fit has."""
        if not isinstance(self.result, Posterior):
            raise InputError(
                f'{wanted} needs a Bayesian fit, such as by "gibbs" or "nuts": {self.method!r} uses no priors.'
            )
        return self.result

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        table = pd.DataFrame(self.result.summary(level), index=pd.Index(self.specification.terms, name="term"))
        if "p_value" in table:  # sigma = 0 is no hypothesis, and sd = 0 lies on a boundary, where Wald's test fails
            scales = [name for each in self.family.equations for name in each.parameters[each.blocks.sd.start :]]
            table.loc[scales, "p_value"] = np.nan
            sds = [name for each in self.family.equations for name in each.parameters[each.blocks.sd]]
            table.loc[sds, "lower"] = table.loc[sds, "lower"].clip(lower=0)
        return table

    def trace(self) -> pd.DataFrame:
        """Return the terms by iteration or by chain and draw, followed by what the method recorded."""
        terms = self.specification.terms
        index, values, recorded = self.result.trace()
        extra = {f"{name}_" if name in terms else name: column for name, column in recorded.items()}
        return pd.DataFrame({**dict(zip(terms, values.T, strict=True)), **extra}, index=index)

    def criterion(self, name: str) -> float:
        """Return "aic" or "bic"."""
        return self.status()[name] if np.isfinite(self.loglik) else np.nan

    def status(self) -> dict[str, Any]:
        """Return the likelihood's figures or the sampler's. Each row that is not unknown is an observation."""
        return self.result.status(int(np.sum(~self.flows.unknown)))


@one_blas_thread()
def estimate(specification: Specification, method: str, options: BaseOptions, seed: int, progress: Progress) -> Fitted:
    """Fit each equation by the method, and join the results."""
    first, *later = specification.problems
    estimator = methods.estimator(method)
    result: Any = estimator.fit(first, options, seed, progress)
    for number, problem in enumerate(later, start=1):
        part = estimator.fit(problem, options, int(np.random.default_rng([seed, number]).integers(2**31)), progress)
        problems = tuple(f"in the {problem.equation.prefix.rstrip('_')} part {each}" for each in part.problems)
        result = result.joined(replace(part, problems=problems), problem.equation.prefix)
    return Fitted(
        specification, method, seed, methods.recorded(options), result, revision=estimator.CAPABILITIES.revision
    )
