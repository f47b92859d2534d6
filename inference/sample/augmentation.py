"""A problem in the coordinates of the Gibbs kernel, and chains on it."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from censar.common.arrays import Array
from censar.common.progress import Progress, silent
from censar.inference import sweeps
from censar.inference.optimise import start
from censar.inference.sample import gibbs_kernel, surrogate
from censar.inference.sample.gibbs_kernel import NOT_KEPT, Chain, Record
from censar.inference.sample.moves_kernel import LOG_SIGMA, SLICE_WIDTH, Gaussians, Moves, Target
from censar.inference.sample.rates_kernel import RateModel
from censar.models import prior_set
from censar.models.equation import Equation
from censar.models.families.hidden import POOLING
from censar.models.problem import Problem
from censar.models.structures import complete_kernel

# A chain starts from these shares of a rough rho, this spread of log sigma, and these logits of the hidden rate.
RHO_SHARES, LOG_SIGMA_SD, RATE_LOGITS = (0.2, 1.0), 0.25, (-4.0, -1.0)
FIRST_SWEEPS = 2
UNCORRECTED, MOST_APPROACHES = 30, 30  # the iterations of one approach from a scattered start, and how many are tried
UPDATES_PER_CALL = 2_000_000  # rows times iterations, between reports of progress
NONE_KEPT = np.arange(0)


def _diagonalised(problem: Problem) -> tuple[Equation, Array, Gaussians]:
    """Return the equation with orthonormal columns in which beta's prior is diagonal, the way back, and that prior."""
    priors = problem.priors
    equation, back = problem.equation.orthonormal()
    beta = equation.blocks.beta
    to_prior = (priors.centring @ back)[beta, beta]
    root = np.sqrt(priors.precision[beta, None]) * to_prior
    is_level = np.arange(beta.start, beta.stop) == priors.level
    _, singular, rotation = np.linalg.svd(root * ~is_level[:, None])
    # The rows of the slopes have one null vector, the constant, which the SVD puts last. The level's row is a multiple
    # of that vector, so in this basis root'root = diag(singular^2), with the length of that row as the last entry.
    singular[-1] += np.linalg.norm(root[is_level])
    back[beta, beta] = back[beta, beta] @ rotation.T
    mean = rotation @ np.linalg.solve(to_prior, priors.mean[beta])
    unbounded = np.full(len(mean), np.inf)
    return replace(equation, X=equation.X @ rotation.T), back, Gaussians(mean, singular**2, -unbounded, unbounded)


def _scalar_priors(problem: Problem) -> Gaussians:
    """Return the priors of rho and sigma. A sigma that is fixed gets a flat one, and never moves."""
    priors = problem.priors
    blocks = problem.equation.blocks
    flat = Gaussians(*np.array([[0.0], [0.0], [0.0], [np.inf]]))
    described = [priors.mean, priors.precision, priors.lower, priors.upper]
    of_sigma = [values[blocks.sigma] for values in described] if problem.equation.has_sigma else flat
    return Gaussians(*(np.append(values[blocks.rho], last) for values, last in zip(described, of_sigma, strict=True)))


def _rate_model(problem: Problem) -> RateModel:
    equation = problem.equation
    rows = equation.structure.rows
    prior = problem.priors.by_term.get("hidden_rate", prior_set.HIDDEN_RATE).parameters
    reported = np.bincount(rows.exporter, np.isfinite(equation.lower), rows.n)
    return RateModel(
        bool(problem.hidden), problem.hidden == "exporter", prior["alpha"], prior["beta"], POOLING, reported
    )


class Sampler:
    """Holds all that chains share. `pilot` tunes its ``moves``, and the surrogate for log|A| if it needs one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.equation, self.back, beta_priors = _diagonalised(problem)
        equation = self.equation
        structure = equation.structure
        self.layout = sweeps.layout(equation, equation.filled)
        self.rate_model = _rate_model(problem)
        self.rough_lags = start.rough_lags(equation)
        self.rough_rho = equation.split(start.start(equation)).rho

        k = len(equation.effects)
        closed_form = structure.logdet_kernel() if k else complete_kernel.NO_EFFECTS
        self.target = Target(
            rows=equation.size,
            latent_rows=len(equation.latent),
            of_anchors=self.layout.V @ self.layout.V[-1 - k :].T,
            determinant=closed_form or surrogate.local(structure, self.rough_rho),
            coverage=structure.coverage,
            scalar_priors=_scalar_priors(problem),
            beta_priors=beta_priors,
            on_level=problem.priors.level is not None,
        )
        self.moving = np.flatnonzero([True] * k + [equation.has_sigma, len(equation.latent) > 0])  # places in x
        axes = np.eye(k + 2)[self.moving] * SLICE_WIDTH / np.sqrt(equation.size)
        self.moves = Moves(
            axes, np.zeros_like(axes), np.zeros(k + 2), reflecting=0.0, sliced=0, delayed=closed_form is None
        )

    def _scattered(self, rng: np.random.Generator) -> tuple[Array, Array, float]:
        """Return rho, beta and sigma from a rough fit at a random rho, inside the bounds of the priors."""
        equation = self.equation
        bounds = self.target.scalar_priors
        rho = self.rough_rho * rng.uniform(*RHO_SHARES, len(self.rough_rho))
        _, beta, sigma = equation.split(start.at_rho(equation, self.rough_lags, rho))
        scalars = np.append(rho, sigma * np.exp(rng.normal(0, LOG_SIGMA_SD) * equation.has_sigma))
        outside = (scalars <= bounds.lower) | (scalars >= bounds.upper)
        if outside.any() or not equation.structure.admissible(rho):
            rho, _, allowed_sigma = equation.split(
                prior_set.draw(self.problem.equation, self.problem.priors, 1, rng)[0]
            )
            _, beta, sigma = equation.split(start.at_rho(equation, self.rough_lags, rho))
            scalars[-1] = sigma if bounds.lower[-1] < sigma < bounds.upper[-1] else allowed_sigma
        return rho, beta, scalars[-1]

    def start(self, rng: np.random.Generator) -> Chain:
        """Start from a scattered point, so that R-hat can tell."""
        rho, beta, sigma = self._scattered(rng)
        u = np.zeros(self.equation.size)
        parameters = sweeps.kernel_parameters(self.equation, self.layout, self.equation.join(rho, beta, sigma))
        sweeps.advance(self.layout, *parameters, u, FIRST_SWEEPS, rng)
        rate = expit(rng.uniform(*RATE_LOGITS)) * self.rate_model.active
        exporter_rates = np.full(len(self.rate_model.reported), rate)
        chain = Chain(u, np.array([*rho, np.log(sigma), 0]), beta.copy(), np.array([rate]), exporter_rates)
        if self.moves.delayed:
            self._approach(chain, rng)
        return chain

    def _approach(self, chain: Chain, rng: np.random.Generator) -> None:
        """Follow the surrogate for log|A| to where it is good. Far from there, the true one refuses most moves."""
        for _ in range(MOST_APPROACHES):
            self.advance(chain, UNCORRECTED, rng, corrected=False)
            if not surrogate.lies_outside(self.target.determinant, chain.x[:LOG_SIGMA]):
                return

    def advance(
        self,
        chain: Chain,
        draws: int,
        rng: np.random.Generator,
        thin: int = 1,
        kept: Array = NONE_KEPT,
        report: Progress = silent,
        *,
        corrected: bool = True,
    ) -> Record:
        """Take ``draws`` draws. Unless they are ``corrected``, a surrogate for log|A| is taken at its word."""
        record = Record(
            x=np.empty((draws, len(chain.x))),
            beta=np.empty((draws, len(chain.beta))),
            rate=np.empty(draws),
            exporter_rates=np.empty((draws, len(chain.exporter_rates) * self.rate_model.by_exporter)),
            gaps=np.empty((len(kept), self.target.latent_rows), np.float32),
        )
        slots = np.full(draws, NOT_KEPT)
        slots[kept] = np.arange(len(kept))
        rough = self.moves.delayed and not corrected
        target = (
            self.target._replace(determinant=surrogate.uncorrected(self.target.determinant)) if rough else self.target
        )
        before = chain.x[:LOG_SIGMA].copy()
        length = max(1, UPDATES_PER_CALL // (thin * self.equation.size))
        for first in range(0, draws, length):
            report(first / draws)
            part = np.arange(first, min(first + length, draws))
            gibbs_kernel.run(self.layout, target, self.moves, self.rate_model, chain, thin, part, slots, record, rng)
            if self.moves.delayed and target.determinant.exact.errors:
                raise target.determinant.exact.errors[0]
        if rough and not self.equation.structure.admissible(chain.x[:LOG_SIGMA]):
            chain.x[:LOG_SIGMA] = before
        return record

    def theta(self, record: Record) -> Array:
        """Return theta in the user's terms."""
        return (
            self.equation.join(record.x[..., :LOG_SIGMA], record.beta, np.exp(record.x[..., LOG_SIGMA])) @ self.back.T
        )
