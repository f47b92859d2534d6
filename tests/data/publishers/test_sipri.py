"""SIPRI's two registers, with invented rows."""

import pytest

from censar import InputError, read_flows
from tests.support.downloads import SIX, column, noted, positive, ring, write

TITLES = (
    "Transfers of major conventional arms; a '?' is uncertain\n\nSource: SIPRI Arms Transfers Database (c) SIPRI.\n"
)
DEALS = (
    TITLES
    + """\
Recipient,Supplier,Year of order, ,Weapon designation,Year(s) of delivery,Comments,SIPRI TIV of delivered weapons
Australia,Austria,2000,?,Pandur,2001; 2003,,10
Australia,Austria,2001,,Glock,2001,A comment that
runs on, with a comma,1
El Salvador,Slovenia,2001,,Valuk,2001,5" gun; Türkiye,2
eSwatini,Switzerland,2001,,PC-7,2001-2002,,6
Slovenia,Switzerland,2001,,Eagle,2001,,0
Austria,Australia,2001,,Bushmaster,,,0
Hezbollah (Lebanon)*,Austria,2001,,HS-50,2001,,1
NATO**,Austria,2001,,S-100,2001,,1
Austria,unknown supplier(s),2001,,T-55,2001,,1
Biafra,Austria,2001,,T-6,2001,,1
"""
)
DELIVERIES = (
    TITLES
    + """\
Deal ID,Supplier,Recipient,Designation,Armament category,Order date,Delivery year,TIV delivery values,Local;
1,Austria,Australia,Pandur,Armour,2000,2001,5,No;
1,Austria,Australia,Pandur,Armour,2000,2003,5,No;
2,Soviet Union,Viet Nam,MiG-21,Aircraft,2000,2001,3,No;
3,Turkiye,Côte d'Ivoire,Cobra,Armour,2000,2001,4,No;
"""
)


def test_the_register_of_deals(tmp_path):
    panel = read_flows(write(tmp_path / "register.csv", DEALS, "cp1252"), balanced=True)
    assert positive(panel, year=2001) == {("AUT", "AUS"): 6, ("SVN", "SLV"): 2, ("CHE", "SWZ"): 3, ("CHE", "SVN"): 0.25}
    assert positive(panel, year=2002) == {("CHE", "SWZ"): 3}
    assert positive(panel, year=2003) == {("AUT", "AUS"): 5}
    assert panel.countries(2001) == tuple(SIX)
    assert column(panel, year=2001)["AUS", "AUT"] == 0
    for words in (
        ["rebel", "Hezbollah"],
        ["organisations", "NATO"],
        ["unknown parties"],
        ["'Biafra' (4.3%)"],
        ["equally"],
    ):
        assert noted(panel, *words)


@pytest.mark.parametrize("separator", ",;")
def test_the_register_of_deliveries(tmp_path, separator):
    file = write(tmp_path / "register.csv", DELIVERIES.replace(";\n", "\n").replace(",", separator), "cp1252")
    assert positive(read_flows(file), year=2001) == {("AUT", "AUS"): 5, ("SUN", "VNM"): 3, ("TUR", "CIV"): 4}
    assert ("SUN", "VNM") not in positive(read_flows(file, where={"Armament category": "Armour"}), year=2001)


def test_suppliers_that_receive_nothing_are_still_in_one_network(tmp_path):
    assert len(read_flows(write(tmp_path / "register.csv", DELIVERIES)).frame(2001)) == 6 * 5


@pytest.mark.parametrize("role", ["pairs", "sparse_pairs"])
def test_as_a_covariate_it_is_directed_and_sparse(tmp_path, role):
    tiv = column(read_flows(ring(SIX), **{role: write(tmp_path / "register.csv", DELIVERIES)}), "tiv")
    assert tiv["AUT", "AUS"] == tiv.sum() == 5
    assert tiv.notna().all()


@pytest.mark.parametrize(
    "text, message",
    [
        (TITLES + "Recipient,1950,1951\nIndia,141,277\n", "has no partners"),
        (DEALS.replace("2001; 2003", "soon"), r"row 5: 'soon' is not a list of years"),
        (DEALS.replace("Pandur,2001; 2003,,10", "Pandur"), "row 5 does not have the header's fields"),
        (DEALS.replace("2001; 2003,,10", "2001,cut"), "row 5 does not have the header's fields"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_flows(write(tmp_path / "register.csv", text))


def test_registers_that_overlap_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"both have the delivery of 'Pandur'"):
        read_flows([write(tmp_path / "a.csv", DEALS), write(tmp_path / "b.csv", DELIVERIES)])
