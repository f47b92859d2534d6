"""Tables whose rows are places get the same care as flows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from censar import InputError, read_flows
from censar.data import add_lag

TABLE = pd.DataFrame({"id": ["NA", "01", "1", "b"], "value": [3.0, 0.0, 2.0, 5.0], "x": [1.0, 2.0, 3.0, 4.0]})


def test_rows_are_sorted_by_label_and_labels_stay_text(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    for source in (tmp_path / "t.csv", TABLE, TABLE.iloc[::-1].set_index("id")):
        panel = read_flows(source, unit="ID")
        assert panel.frame().to_dict("list") == {
            "unit": ["01", "1", "NA", "b"],
            "value": [0, 2, 3, 5],
            "x": [2, 3, 1, 4],
        }
    assert repr(panel) == "<Panel of 'value': 4 places, no year, covariates x>"
    assert list(read_flows(tmp_path / "t.csv", unit="id").sources) == ["t.csv"]


def test_each_year_has_its_own_places_and_a_lag_follows_the_label():
    table = pd.concat([TABLE.assign(year=2000), TABLE.iloc[[3, 0]].assign(year=2001, value=7.0)])
    frame = add_lag(read_flows(table, unit="id"), "past").frame(2001)
    assert frame["unit"].tolist() == ["NA", "b"]
    assert_allclose(frame["past"], np.log([3, 5]))


def test_blanks_and_chosen_rows_are_noted():
    table = TABLE.assign(value=[3, None, 2, -9], kind=list("aaba"))
    panel = read_flows(table, unit="id", missing="unknown", missing_codes=[-9], where={"kind": "a"})
    assert_allclose(panel.frame()["value"], [np.nan, 3, np.nan])
    assert panel.left_out == {"1"}
    assert panel.notes[-1] == "The places table: blank values are unknown (2 rows)."


def test_a_year_that_is_really_a_variable_is_noted():
    assert "no unit is in two years" in read_flows(TABLE.assign(year=[1990, 1991] * 2), unit="id").notes[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,value\na,1\nb,2\na,3\n", {}, r"t.csv, column 'id', rows 2, 4: 'a' is repeated\. Keep one row"),
        ("id,value,year\na,1,2000\na,2,2001\na,3,2001\n", {}, r"rows 3, 4: 'a' in 2001 is repeated"),
        ("id,value,wave\na,1,2000\na,2,2001\n", {}, r"If 'wave' is the year, use .*--year-column wave"),
        ("id,value\na,1\n,2\n", {}, r"t.csv, column 'id', row 3: the label is blank"),
        ("id,value\na,1\nb,\n", {}, r"t.csv, column 'value', row 3: the value of 'b' is blank"),
        ("id,value\na,1\nb,-2\n", {}, r"row 3: the value of 'b' is negative"),
        ("id,value\na,1\nb,inf\n", {}, r"row 3: the value of 'b' is infinite"),
        ("id,value\na,1\nb,many\n", {}, r"row 3: 'many' is not a number"),
        ("key,value\na,1\nb,2\n", {}, r"t.csv has no column 'id'"),
        ("id,value\na,1\nb,2\n", {"value_column": "id"}, r"'id' is a key"),
        ("id,value\na,1\nb,2\n", {"top": 5, "balanced": True}, r"top \(--top\), balanced \(--balanced\) cannot be"),
    ],
)
def test_a_fault_is_refused_with_its_place(text, options, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_flows(tmp_path / "t.csv", unit="id", **options)
