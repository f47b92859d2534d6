"""Robust errors: against dense algebra, under changes that must not matter, and where the model's errors fail."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import censar
from censar.analysis import agreement, cautions, impacts
from censar.analysis import robust as module
from censar.analysis.robust import robust, sandwich, too_narrow
from censar.common.arguments import with_flags
from censar.common.errors import InputError
from censar.models.conditionals import given_rest
from censar.runs.fit_file import fingerprint_of
from tests.support import oracle
from tests.support.models import example
from tests.support.other_rows import on_sales, on_towns
from tests.support.unequal_slopes import network

pytestmark = pytest.mark.filterwarnings("ignore::censar.common.errors.FitWarning")
COUNTRY_EFFECTS = " + (1 | exporter) + (1 | importer)"


def by_ep(table, formula="v ~ x", **options):
    return censar.Model(formula, table, **options).fit("ep", seed=1, progress=False).fitted


def bare(fitted):
    wide = sandwich(fitted)
    return wide.axes.T @ wide.relative @ wide.axes


def in_errors(matrix, fitted):
    se = np.sqrt(fitted.result.covariance.diagonal())
    return matrix / np.outer(se, se)


def dense_parts(equation, theta, z, covariance):
    """Return the score's parts for the rows and for the countries' effects, with the countries that each holds."""
    rows = equation.structure.rows
    rho, _, sigma = equation.split(theta)
    W = [equation.structure.matrix(effect).toarray() for effect in equation.effects]
    A = np.eye(rows.size) - sum(r * w for r, w in zip(rho, W, strict=True))
    U = [rows.indicators_of(side).toarray() for side in equation.sides]
    sds = theta[equation.blocks.sd]
    P = np.linalg.inv(sigma**2 * np.eye(rows.size) + sum(sd**2 * u @ u.T for sd, u in zip(sds, U, strict=True)))
    e = equation.residual(theta, z)
    regressors = [*equation.lags(z), *equation.X.T, e]
    maps = [*W, *np.zeros((len(equation.terms), *A.shape)), A]
    with_e = np.array([P @ (np.outer(v, e) + M @ covariance @ A.T) @ P for v, M in zip(regressors, maps, strict=True)])

    of_rows = np.einsum("krr->rk", with_e)
    in_sigma = sigma * of_rows[:, -1:] if equation.has_sigma else np.empty((rows.size, 0))
    parts = [np.hstack([sigma**2 * of_rows[:, :-1], np.zeros((rows.size, len(U))), in_sigma])]
    holders = [{i, j} for i, j in zip(*rows.ends, strict=True)]
    for side, (sd, u) in enumerate(zip(sds, U, strict=True)):
        of_sums = np.einsum("rc,krt,tc->ck", u, with_e, u)
        part = np.zeros((rows.n, len(theta)))
        part[:, : equation.blocks.sd.start] = sd**2 * of_sums[:, :-1]
        part[:, equation.blocks.sd.start + side] = sd * (of_sums[:, -1] - np.diag(u.T @ P @ u))
        present = np.flatnonzero(u.any(axis=0))
        parts.append(part[present])
        holders += [{country} for country in present]
    # With the terms from the determinants, the parts must add up to the score, which is 0 at a maximum.
    in_rho = [-np.trace(np.linalg.solve(A, w)) for w in W]
    score = np.vstack(parts).sum(axis=0) + equation.join(in_rho, np.zeros(len(equation.terms)), -sigma * np.trace(P))
    return np.vstack([part - part.mean(axis=0) for part in parts]), holders, score


def dense_sandwich(fitted, z=None, covariance=None):
    """Sum the products of every two parts of the score that share a country."""
    V = fitted.result.covariance
    scores, holders, totals = [], [], []
    for equation, theta in zip(fitted.family.equations, fitted.family.split(fitted.result.theta), strict=True):
        moments = (z, covariance) if len(equation.latent) else (equation.filled, np.zeros((equation.size,) * 2))
        parts, own, total = dense_parts(equation, theta, *moments)
        scores.append(parts)
        holders += own
        totals.extend(total)
    assert np.abs(V @ totals / np.sqrt(V.diagonal())).max() < 0.1
    S = linalg.block_diag(*scores)
    share = np.array([[bool(first & second) for second in holders] for first in holders])
    n = fitted.flows.rows.n
    return V @ S.T @ share @ S @ V * n / (n - 1)


UNCENSORED = {
    "directed": lambda: by_ep(network(cut=-np.inf)),
    "undirected": lambda: by_ep(network(cut=-np.inf, undirected=True), undirected=True),
    "country effects": lambda: by_ep(network(cut=-np.inf, levels=1), "v ~ x" + COUNTRY_EFFECTS),
    "one side's effects": lambda: by_ep(network(cut=-np.inf, levels=1), "v ~ x + (1 | importer)"),
    "undirected with effects": lambda: by_ep(
        network(cut=-np.inf, levels=1, undirected=True), "v ~ x + (1 | country)", undirected=True
    ),
    "incomplete": lambda: by_ep(
        censar.read_flows(network(cut=-np.inf).sample(frac=0.7, random_state=0), absent="impossible", value_column="v")
    ),
}


@pytest.mark.parametrize("name", UNCENSORED)
def test_the_sandwich_equals_a_dense_one_where_nothing_is_censored(name):
    fitted = UNCENSORED[name]()
    assert not len(fitted.family.existence.latent)
    np.testing.assert_allclose(in_errors(bare(fitted), fitted), in_errors(dense_sandwich(fitted), fitted), atol=1e-8)


CENSORED = {
    "Tobit": lambda: by_ep(network()),
    "hurdle": lambda: by_ep(network(), family="hurdle"),
    "country effects": lambda: by_ep(network(levels=1), "v ~ x" + COUNTRY_EFFECTS),
    "weights, caps and unknown rows": lambda: example("beside", n=12).model.fit("ep", seed=1, progress=False).fitted,
}


@pytest.mark.parametrize("name", CENSORED)
def test_the_sandwich_of_censored_flows_is_that_of_a_long_chain_s_moments(name):
    fitted = CENSORED[name]()
    equation = fitted.family.existence
    z = equation.complete(oracle.swept(equation, fitted.family.split(fitted.result.theta)[0], 20_000, seed=0))
    dense = dense_sandwich(fitted, z.mean(axis=0), np.cov(z, rowvar=False))
    mean = np.mean([bare(replace(fitted, seed=seed)) for seed in range(10)], axis=0)
    np.testing.assert_allclose(in_errors(mean, fitted), in_errors(dense, fitted), atol=0.1)


def test_the_noise_of_a_single_draw_does_not_inflate_the_sandwich(monkeypatch):
    fitted = by_ep(network(cut=0.5), effects=[])
    careful = np.mean([bare(replace(fitted, seed=seed))[-1, -1] for seed in range(10)])
    monkeypatch.setattr(module, "DRAWS", 1)
    rough = [bare(replace(fitted, seed=seed))[-1, -1] for seed in range(100)]
    assert abs(np.mean(rough) - careful) < 3 * stats.sem(rough)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans(), st.floats(0.01, 100), st.floats(-10, 10))
def test_robust_errors_are_never_smaller_and_ignore_labels_and_scales(seed, undirected, scale, shift):
    table = network(seed=seed, slopes=0.5, cut=-np.inf, undirected=undirected)
    fitted = by_ep(table, undirected=undirected)
    wide = robust(fitted).result.covariance
    ratios = linalg.eigvalsh(wide, fitted.result.covariance)
    np.testing.assert_allclose(ratios, np.maximum(linalg.eigvalsh(bare(fitted), fitted.result.covariance), 1))

    labels = np.unique(table[["exporter", "importer"]])
    renamed = dict(zip(labels, np.random.default_rng(seed).permutation(labels), strict=True))
    changed = table.replace(renamed).assign(x=scale * table["x"] + shift)
    se, other = (robust(each).summary()["se"] for each in (fitted, by_ep(changed, undirected=undirected)))
    other["x"] *= scale
    np.testing.assert_allclose(other.drop("Intercept"), se.drop("Intercept"), rtol=1e-3)


def test_intervals_and_draws_follow_student_s_t_and_the_estimates_stay():
    fitted = by_ep(network(n=8, slopes=1), effects=[])
    wide = robust(fitted)
    table = wide.summary(0.9)
    t = stats.t(7, table["estimate"], table["se"])
    np.testing.assert_array_equal(table["estimate"], fitted.summary()["estimate"])
    np.testing.assert_allclose(table[["lower", "upper"]].T, t.interval(0.9))
    assert table.loc["x", "p_value"] == pytest.approx(2 * min(t.cdf(0)[1], t.sf(0)[1]))
    assert wide.status() == fitted.status()
    assert robust(wide) is wide

    impact = impacts.impacts(wide, 0.9).loc[("x", "total")]
    np.testing.assert_allclose(impact, table.loc["x", impact.index].astype(float), atol=0.15 * table.loc["x", "se"])


def test_a_hurdle_s_existence_has_the_probit_s_errors_and_its_parts_are_drawn_together():
    table = network(n=20, slopes=1)
    hurdle, probit = (robust(by_ep(table, family=family, effects=[])) for family in ("hurdle", "probit"))
    np.testing.assert_allclose(hurdle.result.covariance[:2, :2], probit.result.covariance)
    slopes = [hurdle.specification.terms.index(term) for term in ("x", "size_x")]
    correlation = in_errors(hurdle.result.covariance, hurdle)[*slopes]
    assert correlation > 0.3  # an exporter's slope enters both
    assert np.corrcoef(hurdle.draws.theta[:, slopes].T)[0, 1] == pytest.approx(correlation, abs=0.1)


def test_a_bipartite_network_counts_the_countries_of_both_sides():
    fitted = on_sales()[0].fit("ep", seed=1, progress=False).fitted
    assert robust(fitted).result.df == 7 + 12 - 1


@cache
def fits_of_unequal_slopes():
    model = censar.Model("v ~ x", network(n=20, slopes=0.7))
    options = {"ep": {}, "mcem": {}, "gibbs": {"cores": 1}}
    return {method: model.fit(method, seed=1, progress=False, **own) for method, own in options.items()}


@pytest.mark.parametrize("method", ["mcem", "gibbs"])
def test_every_method_gives_the_same_robust_errors_also_after_loading(method, tmp_path):
    fits = fits_of_unequal_slopes()
    fit = fits[method]
    table = robust(fit.fitted).summary()
    np.testing.assert_allclose(table["se"], robust(fits["ep"].fitted).summary()["se"], rtol=0.15)
    np.testing.assert_array_equal(table["estimate"], fit.summary()["estimate"])
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(robust(censar.load(tmp_path / "fit.nc").fitted).summary(), table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(robust(fit.fitted))).summary(), table)


@pytest.mark.parametrize("method", ["ep", "gibbs"])
def test_a_robust_fit_says_so_and_is_saved_as_one_with_the_same_fingerprint(method, tmp_path):
    fit = fits_of_unequal_slopes()[method]
    wide = fit.robust()
    assert "robust" in repr(wide).splitlines()[0]
    assert "robust" not in repr(fit).splitlines()[0]
    wide.save(tmp_path / "fit.nc")
    loaded = censar.load(tmp_path / "fit.nc")
    assert loaded.summary().loc["x", "se"] > module.MUCH_WIDER * fit.summary().loc["x", "se"]
    pd.testing.assert_frame_equal(loaded.summary(), wide.summary())
    pd.testing.assert_frame_equal(loaded.fitted.nonrobust.summary(), fit.fitted.summary())
    assert fingerprint_of(loaded.fitted) == fingerprint_of(fit.fitted)


def test_what_judges_the_model_ignores_robust_errors():
    ep, gibbs = (fits_of_unequal_slopes()[method] for method in ("ep", "gibbs"))
    pd.testing.assert_frame_equal(ep.robust().profile(), ep.profile())
    pd.testing.assert_frame_equal(gibbs.robust().prior_sensitivity(), gibbs.prior_sensitivity())
    pd.testing.assert_frame_equal(censar.compare([gibbs.robust()]), censar.compare([gibbs]))


def test_a_hurdles_impact_on_the_response_keeps_the_correlation_of_its_parts():
    """x moves the expected flow through both parts, so the delta method needs their covariance."""
    wide = robust(by_ep(network(n=20, slopes=1.0), family="hurdle", effects=[]))
    flows = wide.flows
    X = wide.family.covariates[0].X

    def impact(theta):
        index, size = X @ theta[:2], np.exp(X @ theta[2:4] + theta[4] ** 2 / 2)
        return np.mean(size * (stats.norm.pdf(index) * theta[1] + stats.norm.cdf(index) * theta[3]))

    gradient = optimize.approx_fprime(wide.result.theta, impact)
    covariance = wide.result.covariance
    apart = linalg.block_diag(covariance[:2, :2], covariance[2:, 2:])
    joint, separate = (
        2 * stats.t.ppf(0.75, flows.rows.n - 1) * np.sqrt(gradient @ each @ gradient) for each in (covariance, apart)
    )
    total = impacts.impacts(wide, 0.5, "response").loc["x", "total"]
    assert joint > 1.2 * separate
    assert total["upper"] - total["lower"] == pytest.approx(joint, rel=0.1)


def test_stretched_draws_give_the_robust_interval_and_the_latent_values_follow():
    fitted = fits_of_unequal_slopes()["gibbs"].fitted
    wide = robust(fitted)
    x = wide.summary().loc["x"]
    assert x["se"] > module.MUCH_WIDER * fitted.summary().loc["x", "se"]
    assert x["upper"] - x["lower"] == pytest.approx(2 * stats.t.ppf(0.975, 19) * x["se"], rel=0.06)

    equation = wide.family.existence
    z = wide.draws.z(equation, slice(None))
    normal = given_rest(equation, wide.draws.theta, z).take(equation.latent)
    shares = normal.mass_between(-np.inf, z[:, equation.latent]) / normal.mass_between(-np.inf, equation.bound)
    slope = wide.draws.theta[:, equation.parameters.index("x")]
    assert shares.mean() == pytest.approx(0.5, abs=0.01)
    assert abs(np.corrcoef(slope, (shares - 0.5) @ equation.X[equation.latent, 1])[0, 1]) < 0.15


@pytest.mark.parametrize(("formula", "levels"), [("v ~ x", 2), ("v ~ x" + COUNTRY_EFFECTS, 0)])
def test_stretched_draws_stay_inside_at_the_edge_and_at_an_sd_of_0(formula, levels):
    model = censar.Model(formula, network(n=10, slopes=0.7, levels=levels))
    fitted = model.fit("gibbs", seed=1, cores=1, chains=2, progress=False).fitted
    equation = fitted.family.existence
    priors = fitted.specification.problems[0].priors
    draws = robust(fitted).result.terms
    assert draws.shape == fitted.result.terms.shape
    assert equation.feasible(draws).all()
    assert np.all((priors.lower <= draws) & (draws <= priors.upper))
    assert np.all(draws[:, equation.blocks.sd] >= 0)
    assert np.all(draws.std(axis=0) > 0.95 * fitted.result.terms.std(axis=0))


def test_the_cross_check_compares_the_models_own_errors():
    ep, gibbs = (fits_of_unequal_slopes()[method].fitted for method in ("ep", "gibbs"))
    pd.testing.assert_frame_equal(agreement.crosscheck(robust(ep), robust(gibbs)), agreement.crosscheck(ep, gibbs))


def test_a_fit_with_much_too_small_errors_has_one_note_and_its_robust_form_has_none():
    fit = fits_of_unequal_slopes()["ep"]
    wide = robust(fit.fitted)
    (note,) = [note for note in fit.notes if note.kind == "errors too small"]
    assert note.level == "caution"
    assert f"{wide.summary().loc['x', 'se'] / fit.summary().loc['x', 'se']:.1f} for x" in note
    assert "robust()" in note
    with with_flags(lambda name, value: f"--{name}"):
        assert "--robust" in too_narrow(fit.fitted)
    assert [note.kind for note in cautions.notes(wide)] == ["robust errors"]
    assert too_narrow(replace(fit.fitted, result=replace(fit.fitted.result, problems=("it stopped",)))) is None


@pytest.mark.parametrize("slopes", [0.0, 0.5])
def test_robust_intervals_cover_whether_or_not_the_countries_slopes_differ(slopes):
    fits = [by_ep(network(n=30, seed=seed, slopes=slopes), effects=[]) for seed in range(30)]
    own = pd.DataFrame([fitted.summary().loc["x"] for fitted in fits])
    wide = pd.DataFrame([robust(fitted).summary().loc["x"] for fitted in fits])
    noted = np.mean([too_narrow(fitted) is not None for fitted in fits])
    most_misses = stats.binom.ppf(0.99, len(fits), 0.05)
    assert np.sum(wide["p_value"] < 0.05) <= most_misses
    if slopes:
        assert np.sum(own["p_value"] < 0.05) > most_misses
        assert noted > 0.9
    else:
        assert np.median(wide["se"] / own["se"]) <= 1.2
        assert noted <= 0.1


def test_what_has_no_robust_errors_is_refused_by_name_and_gets_no_note():
    fitted = by_ep(network())
    no_errors = replace(fitted.result, covariance=np.nan * fitted.result.covariance)
    singular = replace(fitted.result, covariance=np.ones_like(fitted.result.covariance))
    refused = {
        "places": on_towns()[0].fit("ep", seed=1, progress=False).fitted,
        "hidden flows": replace(fitted, specification=censar.Model("v ~ x", network(), hidden=True).specification),
        "no standard errors": replace(fitted, result=no_errors),
        "poorly determined": replace(fitted, result=singular),
    }
    for reason, each in refused.items():
        with pytest.raises(InputError, match=reason):
            robust(each)
        assert too_narrow(each) is None
