"""The power check, against erasing and counting by hand."""

import numpy as np
import pytest

import censar
from censar.forensics import power
from tests.support import oracle

DATA = censar.data.dgp1(1)


def test_precision_at_each_recall():
    precision = power._precisions(np.array([0.9, 0.8, 0.7, 0.7, 0.1]), np.array([True, False, True, False, False]))
    np.testing.assert_allclose(precision, np.where(power.RECALLS <= 0.5, 1, 2 / 4))


def test_only_reported_flows_are_erased():
    model = oracle.model_of(DATA)
    erased = power.choose_erased(oracle.flows_of(model), 19, np.random.default_rng(0))
    assert erased.sum() == 19 and (DATA.panel.frame()["value"][erased] > 0).all()


def test_a_run_equals_erasing_and_counting_by_hand(monkeypatch):
    table = DATA.panel.frame()
    erased = table.index.isin(table.index[table["value"] > 0][::5])
    monkeypatch.setattr(power, "choose_erased", lambda *_: erased)
    runs = censar.power_check(oracle.model_of(DATA), share=0.2, runs=1, jobs=1).runs.set_index("rule")

    changed = table.assign(value=table["value"].mask(erased, 0))
    model = censar.Model(DATA.formula, changed, transform="identity", threshold=DATA.threshold)
    fit = model.fit("mcem", seed=int(np.random.default_rng([0, 0]).integers(2**31)))
    by_hand = {
        "paper": fit.forensic("paper"),
        "predictive": fit.forensic(),
        "fdr=0.1": fit.forensic(fdr=0.1),
        "fdr=0.2": fit.forensic(fdr=0.2),
    }
    assert list(runs.index) == list(by_hand)
    for rule, flags in by_hand.items():
        under = (flags["flag"] == "under").to_numpy()
        expected = [under.sum(), under[erased].mean(), 1 - erased[under].mean()]
        np.testing.assert_allclose(runs.loc[rule, ["flags", "tpr", "fdr"]].astype(float), expected, atol=1e-12)
    assert runs.loc["fdr=0.1", "hidden_rate"] == pytest.approx(0.2, abs=0.1) and runs["tpr"].min() > 0.5


@pytest.mark.parametrize(("hidden", "methods"), [(False, ["mcem"]), (True, ["mcem", "gibbs"])])
def test_gibbs_runs_only_for_a_hidden_flow_model(monkeypatch, hidden, methods):
    fitted = []
    fit = power.fitting.fit
    monkeypatch.setattr(power.fitting, "fit", lambda model, how, *rest: fitted.append(how) or fit(model, how, *rest))
    result = censar.power_check(oracle.model_of(DATA, hidden=hidden), share=0.2, runs=1, jobs=1)
    assert fitted == methods and result.summary["converged"].all()


def test_a_run_that_fails_is_named_and_the_others_stand(monkeypatch):
    one_run = power._one_run

    def short_of_memory(run, *arguments):
        if run == 0:
            raise MemoryError
        return one_run(run, *arguments)

    monkeypatch.setattr(power, "_one_run", short_of_memory)
    with pytest.warns(censar.FitWarning, match="Run 0 of the power check failed: it ran out of memory"):
        result = censar.power_check(oracle.model_of(DATA), runs=2, jobs=1)
    np.testing.assert_array_equal(result.summary["tpr"], result.runs.query("run == 1")["tpr"])
    assert not result.summary["converged"].any()
    with pytest.warns(censar.FitWarning), pytest.raises(censar.InputError, match="Every run"):
        censar.power_check(oracle.model_of(DATA), runs=1, jobs=1)
