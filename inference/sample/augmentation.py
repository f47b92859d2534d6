"""A problem in the coordinates of the Gibbs kernel, and chains on it."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from censar.common.arrays import Array
from censar.common.compiling import boxed
from censar.common.progress import Progress, silent
from censar.inference.optimise import start
from censar.inference.sample import gibbs_kernel, surrogate
from censar.inference.sample.gibbs_kernel import NOT_KEPT, Chain, Trace
from censar.inference.sample.moves_kernel import LOG_SIGMA, SLICE_WIDTH, Gaussians, Moves, Target
from censar.inference.sample.rates_kernel import RateModel
from censar.models import conditionals, prior_set, sweeps
from censar.models.equation import Equation
from censar.models.families.hidden import POOLING
from censar.models.prior_set import Problem
from censar.models.structures import complete_kernel

# A chain starts from these shares of a rough rho, this sd of the log scales, and these logits of the hidden rate.
RHO_SHARES, LOG_SIGMA_SD, RATE_LOGITS = (0.2, 1.0), 0.25, (-4.0, -1.0)
FIRST_SWEEPS = 2
UNCORRECTED, MAX_APPROACHES = 30, 30  # the iterations of one approach from a scattered start, and how many are tried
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


def _priors_of(problem: Problem, block: slice) -> Gaussians:
    priors = problem.priors
    return Gaussians(priors.mean[block], priors.precision[block], priors.lower[block], priors.upper[block])


def _scalar_priors(problem: Problem) -> Gaussians:
    """Return the priors of rho and sigma. A sigma that is fixed gets a flat one, and never moves."""
    blocks = problem.equation.blocks
    flat = Gaussians(*np.array([[0.0], [0.0], [0.0], [np.inf]]))
    of_sigma = _priors_of(problem, blocks.sigma) if problem.equation.has_sigma else flat
    return Gaussians(*map(np.append, _priors_of(problem, blocks.rho), of_sigma))


def _rate_model(problem: Problem) -> RateModel:
    equation = problem.equation
    rows = equation.rows
    prior = problem.priors.by_term.get("hidden_rate", prior_set.HIDDEN_RATE).parameters
    reported = np.bincount(rows.exporter, np.isfinite(equation.lower), rows.n)
    return RateModel(
        bool(problem.hidden), problem.hidden == "exporter", prior["alpha"], prior["beta"], POOLING, reported
    )


class Sampler:
    """Holds all that chains share. `pilot` tunes its ``moves``, and the surrogate for log|A| if it needs one."""

    def __init__(self, problem: Problem, surrogate_tolerance: float = surrogate.TOLERANCE) -> None:
        self.problem = problem
        self.surrogate_tolerance = surrogate_tolerance
        self.equation, self.back, beta_priors = _diagonalised(problem)
        equation = self.equation
        structure = equation.structure
        self.layout = sweeps.layout(equation, equation.filled)
        self.rate_model = _rate_model(problem)
        self.rough_lags = start.rough_lags(equation)
        self.rough_rho = equation.split(start.start(equation)).rho

        k = len(equation.effects)
        closed_form = structure.logdet_kernel() if k else complete_kernel.NO_EFFECTS
        determinant = (
            surrogate.closed(structure, closed_form) if closed_form else surrogate.local(structure, self.rough_rho)
        )
        self.target = Target(
            rows=equation.size,
            latent_rows=len(equation.latent),
            of_bounds=self.layout.V @ self.layout.V[-1 - k :].T,
            determinant=determinant,
            coverage=structure.coverage,
            scalar_priors=_scalar_priors(problem),
            beta_priors=beta_priors,
            sd_priors=_priors_of(problem, equation.blocks.sd),
            on_level=problem.priors.level is not None,
        )
        self.moving = np.flatnonzero([True] * k + [equation.has_sigma, len(equation.latent) > 0])  # places in x
        axes = np.eye(k + 2)[self.moving] * SLICE_WIDTH / np.sqrt(equation.size)
        self.moves = Moves(
            axes, np.zeros_like(axes), np.zeros(k + 2), reflecting=0.0, sliced=0, delayed=closed_form is None
        )

    def _scattered(self, rng: np.random.Generator) -> Array:
        """Return theta from a rough fit at a random rho, inside the bounds of the priors."""
        equation = self.equation
        priors = self.problem.priors
        scales = slice(equation.blocks.sd.start, None)

        def is_outside(theta: Array) -> Array:
            return (theta <= priors.lower) | (theta >= priors.upper)

        rho = self.rough_rho * rng.uniform(*RHO_SHARES, len(self.rough_rho))
        theta = start.at_rho(equation, self.rough_lags, rho)
        theta[scales] *= np.exp(rng.normal(0, LOG_SIGMA_SD, len(theta[scales])))
        if is_outside(theta).any() or not equation.structure.admissible(rho):
            allowed = prior_set.draw(self.problem.equation, priors, 1, rng)[0]
            theta = start.at_rho(equation, self.rough_lags, equation.split(allowed).rho)
            theta[scales] = np.where(is_outside(theta), allowed, theta)[scales]
        return theta

    def start(self, rng: np.random.Generator) -> Chain:
        """Start from a scattered point, so that R-hat can tell."""
        equation = self.equation
        theta = self._scattered(rng)
        rho, beta, sigma = equation.split(theta)
        u = np.zeros(equation.size)
        sweeps.advance(self.layout, sweeps.kernel_parameters(equation, self.layout, theta), u, FIRST_SWEEPS, rng)
        rate = expit(rng.uniform(*RATE_LOGITS)) * self.rate_model.active
        chain = Chain(
            u=u,
            x=np.array([*rho, np.log(sigma), 0]),
            beta=beta.copy(),
            rate=np.array([rate]),
            exporter_rates=np.full(len(self.rate_model.reported), rate),
            ratios=theta[equation.blocks.sd] / sigma,
            effects=np.zeros(len(self.layout.countries.gram)),
        )
        if equation.sides:
            noise = rng.normal(size=len(chain.effects))
            effects = conditionals.country_effects(equation, theta, equation.filled + u, noise)
            ratios = equation.errors(theta).ratios
            np.divide(effects, ratios, out=chain.effects, where=ratios > 0)
        if self.moves.delayed:
            self._approach(chain, rng)
        return chain

    def _approach(self, chain: Chain, rng: np.random.Generator) -> None:
        """Follow the surrogate for log|A| to where it is good. Far from there, the true one refuses most moves."""
        for _ in range(MAX_APPROACHES):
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
    ) -> Trace:
        """Take ``draws`` draws. Unless they are ``corrected``, a surrogate for log|A| is taken at its word."""
        trace = Trace(
            x=np.empty((draws, len(chain.x))),
            beta=np.empty((draws, len(chain.beta))),
            rate=np.empty(draws),
            exporter_rates=np.empty((draws, len(chain.exporter_rates) * self.rate_model.by_exporter)),
            ratios=np.empty((draws, len(chain.ratios))),
            distances=np.empty((len(kept), self.target.latent_rows), np.float32),
        )
        slots = np.full(draws, NOT_KEPT)
        slots[kept] = np.arange(len(kept))
        rough = self.moves.delayed and not corrected
        target = (
            self.target._replace(determinant=surrogate.uncorrected(self.target.determinant)) if rough else self.target
        )
        boxes = boxed(self.layout), boxed(target)
        before = chain.x[:LOG_SIGMA].copy()
        length = max(1, UPDATES_PER_CALL // (thin * self.equation.size))
        for first in range(0, draws, length):
            report(first / draws)
            part = np.arange(first, min(first + length, draws))
            gibbs_kernel.run(*boxes, self.moves, self.rate_model, chain, thin, part, slots, trace, rng)
            if self.moves.delayed and target.determinant.exact.errors:
                raise target.determinant.exact.errors[0]
        if rough and not self.equation.structure.admissible(chain.x[:LOG_SIGMA]):
            chain.x[:LOG_SIGMA] = before
        return trace

    def theta(self, trace: Trace) -> Array:
        """Return theta in the user's terms."""
        sigma = np.exp(trace.x[..., LOG_SIGMA])
        sd = trace.ratios * sigma[..., None]
        return self.equation.join(trace.x[..., :LOG_SIGMA], trace.beta, sigma, sd) @ self.back.T
