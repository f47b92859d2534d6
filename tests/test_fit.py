"""What every fit promises: its seed, its warnings, and errors that name the argument."""

import subprocess
import sys

import pytest

import censar
from censar.common.errors import FitWarning
from tests.support import oracle


def test_a_drawn_seed_is_kept():
    model = oracle.small_model(3, n=12)
    fit = model.fit("mcem")
    assert fit.summary().equals(model.fit("mcem", seed=fit.seed).summary())


@pytest.mark.parametrize(
    ("method", "options"),
    [("mcem", {"max_iterations": 3}), ("ep", {"max_iterations": 3}), ("gibbs", {"draws": 20})],
)
def test_a_fit_that_did_not_converge_says_so_everywhere(tmp_path, method, options):
    model = oracle.small_model(3, n=12)
    with pytest.warns(FitWarning, match="did not converge"):
        model.fit(method, seed=1, **options).save(tmp_path / "fit.nc")
    fit = censar.load(tmp_path / "fit.nc")
    assert fit.converged is False and "did not converge" in repr(fit) and "did not converge" in fit._repr_html_()
    assert not fit.summary()["converged"].any() and not fit.idata.posterior.attrs["converged"]
    for table in (fit.forensic, fit.impacts, fit.check, fit.latent):
        with pytest.warns(FitWarning):
            assert not table()["converged"].any()
    assert set(censar.crosscheck(model.fit("ep"), fit)["note"]) == {f"{method} did not converge"}
    results = censar.collect([fit])
    assert not (results.converged or results.flags["converged"].any() or results.persistence["converged"].any())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit("nut"), "Did you mean 'nuts'"),
        (lambda m: m.fit("gibbs", draw=5), "no option 'draw'. Did you mean 'draws'"),
        (lambda m: m.fit("gibbs", chains=0), "chains must be"),
        (lambda m: m.fit("mcem", seed=-1), "seed must be"),
        (lambda m: m.fit("ep").summary(95), "level must lie"),
        (lambda m: m.fit("ep").forensic("authors"), "definition must be"),
        (lambda m: m.fit("gibbs", seed=1).aic, "needs a likelihood fit"),
        (lambda m: m.fit("ep").prior_sensitivity(), "uses no priors"),
        (lambda m: m.fit("gibbs", seed=1).prior_sensitivity([1]), "must be a dict"),
        (lambda m: m.simulate([0.5, 0.5, 0.5], [0, 0, 0], 1), "admissible"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(censar.InputError, match=message):
        call(oracle.small_model(3, n=12))


@pytest.mark.slow
def test_mcem_and_forensics_do_not_import_pymc():
    code = (
        "import sys, censar; assert 'numpy' not in sys.modules; d = censar.data.demo_panel(countries=15, years=1);"
        "censar.Model(d.formula, d.panel).fit('mcem', seed=1).forensic();"
        "print(sorted({'pymc', 'pytensor', 'arviz', 'nutpie', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_one_number_or_a_generator_may_stand_for_a_list():
    fit = oracle.small_model(3, n=12).fit("ep", seed=1)
    table = oracle.simulated(3, n=12)[0]
    expected = fit.predict(table, quantiles=[0.9])
    assert "q90" in expected
    assert fit.predict(table, quantiles=0.9).equals(expected)
    assert fit.predict(table, quantiles=iter([0.9])).equals(expected)
    higher = fit.model.threshold + 0.1
    assert fit.threshold_sensitivity(higher).equals(fit.threshold_sensitivity([higher]))
