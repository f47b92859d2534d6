"""Flags against a second source: the tables by counting, and every way to give the evidence."""

import pickle

import numpy as np
import pandas as pd
import pytest

import censar
from censar.common.display import CAUTION

DATA = censar.data.dgp2(0)
SETTINGS = {"transform": "identity", "threshold": DATA.threshold}
KEYS = ["exporter", "importer"]
# The second source sees the hidden flows, in sizes from 1 to 999, and has no value for every seventh pair.
SIZES = np.random.default_rng(0).choice([1, 9.5, 10, 100, 999], len(DATA.truth))
TABLE = DATA.panel.frame().assign(year=2003)
TABLE["mirror"] = np.where(TABLE.index % 7 == 0, np.nan, SIZES * (DATA.truth["latent"] > DATA.threshold))
EVIDENCE = TABLE[KEYS].assign(value=TABLE["mirror"])


def fitted(data, formula=DATA.formula, **settings):
    return censar.Model(formula, data, **SETTINGS, **settings).fit("ep", seed=1)


@pytest.fixture(scope="module")
def fit():
    return fitted(TABLE)


@pytest.fixture(scope="module")
def zeros(fit):
    """The zeros that the second source covers, with each rule's flags."""
    table = TABLE.assign(pi=fit.forensic()["pi"], youden=fit.forensic()["flag"] == "under")
    table = table.assign(fdr=fit.forensic(fdr=0.1)["flag"] == "under").query("value == 0 and mirror >= 0")
    rank = table["pi"].rank(ascending=False, method="first")
    return table.assign(**{"top 20": rank <= 20, "top 50": rank <= 50})


def test_each_rule_by_counting(fit, zeros):
    table = fit.validate("mirror")
    assert list(table.index) == ["youden", "fdr", "top 20", "top 50"] and CAUTION in repr(table)
    assert list(table) == ["flags", "confirmed", "precision", "lower", "upper", "recall", "base_rate"]
    real = zeros["mirror"] > 0
    for rule, row in table.iterrows():
        flags = zeros[rule].sum()
        precision = real[zeros[rule]].mean()
        assert (row["flags"], row["confirmed"]) == (flags, real[zeros[rule]].sum())
        assert row[["precision", "recall", "base_rate"]].tolist() == pytest.approx(
            [precision, zeros[rule][real].mean(), real.mean()]
        )
        for limit in row[["lower", "upper"]]:  # Wilson's limits are where the score test just rejects
            assert flags * (precision - limit) ** 2 == pytest.approx(1.959964**2 * limit * (1 - limit), abs=1e-6)


def test_sizes_by_counting(fit, zeros):
    table = fit.validate("mirror", by="size")
    assert table.loc["fdr", "size_from"].tolist() == [1, 10, 100]
    for rule, row in table.iterrows():
        flagged = zeros[rule][zeros["mirror"].between(row["size_from"], row["size_to"], inclusive="left")]
        assert row[["flows", "confirmed", "recall"]].tolist() == [len(flagged), flagged.sum(), flagged.mean()]
        assert row["recall_lower"] <= row["recall"] <= row["recall_upper"]


def test_exporters_by_counting(fit, zeros):
    table = fit.validate("mirror", by="exporter")
    flows = zeros.query("mirror > 0").groupby("exporter")
    listed = table[table["count"] > 0].sort_index()
    assert len(table) == 20 and table["value"].is_monotonic_decreasing and table["zeros"].sum() == len(zeros)
    np.testing.assert_allclose(listed[["count", "value"]], flows["mirror"].agg(["size", "sum"]))
    assert [set(text.split(", ")) for text in listed["importers"]] == [set(names) for _, names in flows["importer"]]


def test_every_form_of_evidence_gives_the_same_table(fit, tmp_path):
    expected = fit.validate("mirror")
    years = pd.concat([TABLE.assign(year=2002, mirror=1.0), TABLE])
    EVIDENCE.to_csv(tmp_path / "customs.csv", index=False)
    fit.save(tmp_path / "fit.nc")
    tables = [
        fit.validate(EVIDENCE.dropna().sample(frac=1, random_state=0)),
        fit.validate(years[[*KEYS, "year", "mirror"]]),
        fit.validate(str(tmp_path / "customs.csv")),
        censar.load(tmp_path / "fit.nc").validate(tmp_path / "customs.csv"),
        fitted(years, year=2003).validate("Mirror"),
        pickle.loads(pickle.dumps(fitted(censar.read_flows(years), year=2003))).validate("mirror"),
    ]
    for table in tables:
        pd.testing.assert_frame_equal(table, expected)
    with pytest.raises(censar.InputError, match=r"A loaded fit .* has no 'mirror'. Give a table"):
        censar.load(tmp_path / "fit.nc").validate("mirror")


def test_the_evidence_never_enters_the_fit(fit):
    assert fitted(TABLE.drop(columns="mirror")).summary().equals(fit.summary())
    leaking = fitted(TABLE.fillna(0), DATA.formula + " + log1p(mirror)")
    with pytest.raises(censar.InputError, match="'mirror' is in the formula"):
        leaking.validate("mirror")


@pytest.mark.parametrize("read", [censar.read_flows, pd.DataFrame])
def test_a_model_keeps_one_year_of_the_evidence(read):
    def size(years):
        data = read(pd.concat([TABLE.assign(year=year) for year in years], ignore_index=True))
        return len(pickle.dumps(censar.Model(DATA.formula, data, year=2003, **SETTINGS)))

    assert size(range(2003, 2023)) < 1.1 * size([2003])


def changed(column, value):
    table = EVIDENCE.astype({column: object})
    table.loc[5, column] = value
    return table


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ("miror", r"neither a column of the data nor a file. Did you mean 'mirror'"),
        ("value", r"'value' is in the formula"),
        ("customs.csv", r"There is no file 'customs.csv'"),
        ([1, 2], r"must be a path or a DataFrame"),
        (changed("importer", "C7"), r"row 5: the data have no 'C7'. Did you mean"),
        (changed("importer", "C02"), r"rows \d, 5: 'C01' to 'C02' is repeated"),
        (changed("value", -9), r"column 'value', row 5: the flow from 'C01' to 'C07' is -9"),
        (changed("value", "secret"), r"column 'value', row 5.*'secret'"),
        (EVIDENCE.assign(year=1999), r"holds 1999, and nothing for 2003"),
        (TABLE.drop(columns="value"), r"has no column 'value'"),
        (EVIDENCE.assign(value=np.nan), r"covers none of the zeros in 2003"),
    ],
)
def test_refusals(fit, evidence, message):
    with pytest.raises(censar.InputError, match=message):
        fit.validate(evidence)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [(EVIDENCE.query("value > 0"), "so it confirms every flag"), (TABLE, "equals the fitted flows")],
)
def test_evidence_that_cannot_disagree_is_pointed_out(fit, evidence, message):
    with pytest.warns(censar.FitWarning, match=message):
        fit.validate(evidence)
