"""Tables that led to a wrong result, by censar's advice or for lack of it."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from censar import InputError, Model, read_flows
from tests.support.remedies import flows_of, follow, note_with, offered, refusal, remedies

CASES = Path(__file__).parent / "cases"
KEYS = ["exporter", "importer"]
BACKWARD = "seems to mark a flow from"


def case(name):
    (path,) = (CASES / name).iterdir()
    return path


def network(labels):
    pairs = pd.DataFrame(itertools.permutations(labels, 2), columns=KEYS)
    return pairs.assign(value=np.random.default_rng(0).lognormal(10, 1, len(pairs)).round())


def all_remedies(message):
    return {name: value for name, value, _ in remedies(message)}


@pytest.mark.parametrize("stem", ["importer", "ccode"])
def test_the_first_flow_of_the_correlates_of_war_is_an_import(stem):
    path = case("cow-trade-reversed")
    options = {"value_column": "flow1", "reverse_column": "flow2", "missing_codes": [-9], "missing": "unknown"}
    note = note_with(read_flows(path, exporter_column=f"{stem}1", importer_column=f"{stem}2", **options), BACKWARD)
    panel = read_flows(path, **all_remedies(note), **options)
    austria, brazil = ("Austria", "Brazil") if stem == "importer" else ("305", "140")
    assert flows_of(panel)[brazil, austria] == 6162.96
    assert BACKWARD not in " ".join(panel.notes)


FAO = {"exporter_column": "Reporter Countries", "importer_column": "Partner Countries"}


def test_the_refusal_of_several_elements_names_the_exports():
    path = case("faostat-imports-reversed")
    message = refusal(path, **FAO)
    panel = follow(message, "where", path, value={"Element": "Export Value"}, **FAO)
    assert flows_of(panel, 2012)["Austria", "Brazil"] == 223436
    assert BACKWARD not in " ".join(panel.notes)


def test_imports_that_are_chosen_by_their_code_get_a_note():
    path = case("faostat-imports-reversed")
    where = {"Element Code": 5622}
    note = note_with(read_flows(path, where=where, **FAO), BACKWARD)
    assert flows_of(read_flows(path, where=where, **all_remedies(note)), 2012)["Brazil", "Austria"] == 62640


@pytest.mark.parametrize("columns", [{"indicator": "TMG_CIF_USD", "value": 5.0}, {"import_value": 5.0}])
def test_imports_from_a_counterpart_get_a_note(columns):
    table = network("ABCD")[KEYS].set_axis(["Country", "Counterpart"], axis=1).assign(**columns)
    assert note_with(read_flows(table, exporter_column="Country", importer_column="Counterpart"), BACKWARD)
    assert BACKWARD not in " ".join(read_flows(table, exporter_column="Counterpart", importer_column="Country").notes)


def test_labels_that_are_no_iso_codes_among_such_codes_get_a_note():
    path = case("wits-eu-as-country")
    options = {
        "exporter_column": "ReporterISO3",
        "importer_column": "PartnerISO3",
        "value_column": "TradeValue in 1000 USD",
    }
    notes = [note for note in read_flows(path, **options).notes if "is read as a country" in note]
    assert [all_remedies(note) for note in notes] == [{"exclude": ["EUN", "UNS"]}]
    assert "'XX'" in note_with(read_flows(network(["DE", "FR", "NA", "UK", "XX"])), "is read as a country")


@pytest.mark.parametrize("labels", [["CA", "GA", "NY", "TX", "WA"], ["USA", "CAN", "BRA", "CHN", "MEX", "GMY"]])
def test_other_systems_of_codes_get_no_such_note(labels):
    assert "is read as a country" not in " ".join(read_flows(network(labels)).notes)


def test_a_blank_among_repeated_rows_is_named_by_its_own_row():
    message = refusal(case("gravity-wrong-row-named"), value_column="tradeflow_baci")
    (line,) = [line for line in message.splitlines() if "is missing" in line]
    assert "row 4 " in line
    assert "'DEU' to 'AUT' in 2012 is missing (blank)" in line


def test_values_below_a_limit_are_censored_on_advice():
    path = case("nondetects")
    message = refusal(path, unit="id", value_column="lead")
    assert "column in threshold=..." in message
    assert "missing_codes" not in message
    wells = pd.read_csv(path)
    below = wells.lead.str.startswith("<")
    lead = wells.lead.str.removeprefix("<").astype(float)
    mended = wells.assign(lead=lead, limit=lead.where(below, -np.inf))
    slope = Model("lead ~ x", mended, unit="id", threshold="limit").fit("ep").summary()["estimate"]["x"]

    def deviance(theta):
        normal = stats.norm(theta[0] + theta[1] * wells.x, np.exp(theta[2]))
        return -np.where(below, normal.logcdf(np.log(lead)), normal.logpdf(np.log(lead))).sum()

    assert slope == pytest.approx(optimize.minimize(deviance, np.zeros(3)).x[1], abs=0.001)


def test_flows_above_a_limit_are_censored_on_advice():
    table = network("ABCDE")
    above = table.value > 40_000
    message = refusal(table.assign(value=table.value.astype(str).mask(above, ">40000")))
    assert "column in upper=..." in message
    mended = table.assign(value=table.value.clip(upper=40_000), limit=np.where(above, 40_000, np.inf))
    assert f"{above.sum()} at upper" in repr(Model("value ~ 1", mended, upper="limit"))


def test_blanking_censored_values_gets_a_caution():
    codes = ["<0.5", "<1", "<2"]
    panel = read_flows(case("nondetects"), unit="id", value_column="lead", missing_codes=codes, missing="unknown")
    assert "--threshold" in note_with(panel, "biases the fit")


def test_a_code_for_blanks_is_found_with_a_decimal_comma(tmp_path):
    table = network("ABCD").assign(value=[999.0, *[2.5] * 11])
    table.to_csv(tmp_path / "flows.csv", sep=";", decimal=",", index=False)
    flows = flows_of(read_flows(tmp_path / "flows.csv", missing_codes=[999], missing="unknown"))
    assert flows.isna().tolist() == [True, *[False] * 11]


@pytest.mark.parametrize("name", ["Total", "Insgesamt"])
def test_a_total_is_no_place(name):
    towns = pd.read_csv(case("places-total-row")).replace("Total", name)
    options = {"unit": "town", "value_column": "sales"}
    message = refusal(towns, **options)
    assert f"row 40: '{name}' is the sum of the other rows" in message
    fit = Model("sales ~ log(population)", follow(message, "where_not", towns, **options)).fit("ep")
    slope = np.polyfit(np.log(towns.population[:40]), np.log(towns.sales[:40]), 1)[0]
    assert fit.summary()["estimate"]["log(population)"] == pytest.approx(slope, abs=1e-4)
    assert len(read_flows(towns, where={"town": towns.town}, **options).frame()) == 41


def test_a_total_that_is_not_exact_is_found_by_its_name_or_noted():
    towns = pd.read_csv(case("places-total-row")).replace(3803, 3800)
    options = {"unit": "town", "value_column": "sales"}
    assert "is named like a total" in refusal(towns.replace(3800, 95), **options)
    assert offered(note_with(read_flows(towns.replace("Total", "x"), **options), "about the sum")) == {"where_not"}


def test_small_counts_may_add_up_by_chance():
    wards = pd.DataFrame({"id": [f"W0{number}" for number in range(8)], "value": [0, 0, 0, 1, 1, 1, 2, 5]})
    assert read_flows(wards, unit="id").notes == ()


def test_a_probit_takes_the_numbers_behind_statas_labels():
    path = case("probit-labelled-response")
    model = Model("reopened ~ x", path, unit="id", family="probit")
    assert model.fit("ep").summary()["estimate"].tolist() == pytest.approx([0.052, 1.353], abs=0.001)
    assert "'no' is 0, 'yes' is 1" in " ".join(model.notes)


def test_other_labelled_numbers_are_not_taken_for_amounts(tmp_path):
    shops = pd.DataFrame({"id": list("abcd"), "value": [1, 2, 1, 2]})
    shops.to_stata(tmp_path / "shops.dta", write_index=False, value_labels={"value": {1: "yes", 2: "no"}})
    with pytest.raises(InputError, match=r"holds words \('no', 'yes'\).*Recode a yes as 1"):
        read_flows(tmp_path / "shops.dta", unit="id")


def test_a_complete_subnetwork_names_the_columns_that_cost_countries():
    table = network("ABCDE").assign(remark=[None, *["fine"] * 19])
    assert "'remark'" in note_with(read_flows(table, complete=True), "--complete-in")


def test_complete_may_be_numpys_true():
    table = network("ABCDE").assign(km=[None, *[1.0] * 19])
    assert len(read_flows(table, complete=table.km.isna().any()).frame()) == 12
