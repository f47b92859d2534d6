"""A new estimator is one file, and a refusal offers only methods that work."""

import json
import sys

import pandas as pd
import pytest

import censar
from censar import Prior
from censar.inference import estimators, methods
from tests.support import oracle
from tests.support.runs import DATA, TABLE, command

WIDENED = '''
"""EP with wider standard errors."""

from dataclasses import dataclass, replace

from censar.common.errors import check_share
from censar.inference.contract import BaseOptions, Capabilities, option
from censar.inference.estimators import ep
from censar.inference.maximum import Maximum

CAPABILITIES = Capabilities(result=Maximum)
refusal = ep.refusal


@dataclass(frozen=True)
class Options(BaseOptions):
    extra_width: float = option(0.5, "The share to add to each standard error.", check_share)


def fit(problem, options, seed, progress):
    maximum = ep.fit(problem, ep.Options(), seed, progress)
    return replace(maximum, covariance=maximum.covariance * (1 + options.extra_width) ** 2)
'''


@pytest.fixture
def fifth_estimator(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("estimators")
    (folder / "widened.py").write_text(WIDENED)
    monkeypatch.setattr(estimators, "__path__", [*estimators.__path__, str(folder)])
    yield
    sys.modules.pop(f"{estimators.__name__}.widened", None)
    vars(estimators).pop("widened", None)


@pytest.mark.slow
def test_one_file_adds_a_method_to_the_command_the_files_and_the_report(fifth_estimator, tmp_path, capsys):
    assert command("fit", "--help") == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "--extra-width" in shown and "The share to add to each standard error. For widened (0.5)." in shown

    TABLE.to_csv(tmp_path / "flows.csv", index=False)
    out = tmp_path / "run"
    words = ["fit", tmp_path / "flows.csv", "--formula", DATA.formula, "--years", 2024, "--jobs", 1, "--out", out]
    assert command(*words, "--method", "ep,widened", "--extra-width", 1.5) == 2
    assert "extra_width (--extra-width) must lie strictly between 0 and 1" in capsys.readouterr().err
    assert command(*words, "--method", "ep,widened", "--extra-width", 0.05) == 0

    ep, widened = (censar.load(out / "fits" / f"2024-{method}.nc") for method in ("ep", "widened"))
    assert (widened.method, widened.options) == ("widened", {"extra_width": 0.05})
    assert json.loads((out / "run.json").read_text())["about"]["methods"]["widened"] == widened.options
    crosscheck = pd.read_csv(out / "crosscheck.csv")
    assert set(crosscheck["method_2"]) == {"widened"} and set(crosscheck["verdict"]) == {"pass"}
    assert list(crosscheck["se_ratio"]) == pytest.approx([1.05] * len(ep.model.terms))
    assert set(censar.crosscheck(ep, widened.model.fit("widened"))["cause"]) == {"errors"}
    assert set(pd.read_csv(out / "flags.csv")["method"]) == {"ep", "widened"}
    assert (out / "report.html").read_text("utf-8").lower().count("widened") > 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize(
    ("settings", "refusing", "offered"),
    [
        ({"hidden": True}, "mcem", ["gibbs"]),
        ({"priors": {"x1": Prior("StudentT", nu=3, mu=0, sigma=1)}}, "gibbs", ["nuts"]),
        ({"hidden": True, "priors": {"x1": Prior("StudentT", nu=3, mu=0, sigma=1)}}, "mcem", []),
        ({"hidden": True, "priors": {"x1": Prior("StudentT", nu=3, mu=0, sigma=1)}}, "gibbs", []),
    ],
)
def test_a_refusal_offers_the_methods_that_honour_the_whole_model(settings, refusing, offered):
    model = oracle.small_model(3, n=8, **settings)
    with pytest.raises(censar.InputError, match=f"^'{refusing}' cannot") as refused:
        model.fit(refusing)
    remedy = str(refused.value).partition(" Fit by ")[2]
    assert remedy == "".join(f"'{method}', with method=\"{method}\"." for method in offered)
    for method in offered:
        assert methods.is_bayesian(method)
        assert list(model.fit(method, seed=1, draws=20, chains=1).summary().index) == list(model.terms)
