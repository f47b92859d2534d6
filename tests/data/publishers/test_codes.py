"""A publisher's codes as they are written: with leading zeros, or as 2.0, as pandas saves a column with a blank."""

import pandas as pd

from censar import read_flows
from tests.support.downloads import by_country, column, positive, ring, write

FLOWS = ring(["AUS", "AUT", "CHE", "SVN"])


def test_atops_number_of_a_dyad(tmp_path):
    file = write(tmp_path / "atop.csv", "dyad,year,atopally\n225305.0,2003,1\n")
    assert positive(read_flows(FLOWS, sparse_pairs=file), "atopally") == {("AUT", "CHE"): 1, ("CHE", "AUT"): 1}


def test_ucdps_type_of_conflict(tmp_path):
    file = write(tmp_path / "ucdp.csv", "gwno_loc,year,type_of_conflict\n305,2003,3.0\n225,2003,2.0\n")
    assert by_country(read_flows(FLOWS, file), "conflict") == {"AUS": 0, "AUT": 1, "CHE": 0, "SVN": 0}


def test_gleditschs_states_with_one_capital(tmp_path):
    file = write(tmp_path / "capdist.csv", "numa,numb,kmdist\n900,305,7.0\n225,349,5.0\n305,225,0.0\n")
    assert column(read_flows(FLOWS, pairs=file), "kmdist").dropna().tolist() == [7, 7, 5, 5]


def test_sipris_year_of_delivery(tmp_path):
    rows = "Australia,Austria,2003.0,4\nSwitzerland,Slovenia,2003.0,2\n"
    file = write(tmp_path / "sipri.csv", f"Supplier,Recipient,Delivery year,TIV delivery values\n{rows}")
    assert positive(read_flows(file)) == {("AUS", "AUT"): 4, ("CHE", "SVN"): 2}


def test_comtrades_level_restores_the_zero_of_an_sitc_code(tmp_path):
    """Meat (01) is no part of beverages and tobacco (1)."""
    flows = pd.DataFrame({"reporterCode": [36, 40, 757, 705], "partnerCode": [40, 757, 705, 36], "refYear": 2003})
    flows = flows.assign(flowCode="X", classificationCode="S3", cmdCode=1)
    rows = pd.concat([flows.assign(aggrLevel=1.0, primaryValue=5), flows.assign(aggrLevel=2.0, primaryValue=3)])
    file = write(tmp_path / "TradeData.csv", rows.to_csv(index=False))
    assert set(positive(read_flows(file)).values()) == {8}
    assert set(positive(read_flows(file, commodities="0*")).values()) == {3}


def test_a_code_keeps_its_leading_zero_without_a_level(tmp_path):
    """Beverages (11) are no part of meat (01)."""
    flows = pd.DataFrame({"reporterCode": [36, 40, 757, 705], "partnerCode": [40, 757, 705, 36], "refYear": 2003})
    flows = flows.assign(flowCode="X", classificationCode="S3")
    rows = pd.concat([flows.assign(cmdCode="11", primaryValue=5), flows.assign(cmdCode="01", primaryValue=3)])
    assert set(positive(read_flows(write(tmp_path / "TradeData.csv", rows.to_csv(index=False)))).values()) == {8}


def test_bacis_numbers_of_countries(tmp_path):
    file = write(tmp_path / "baci.csv", "t,i,j,k,v\n2003,36.0,40.0,930200,4\n2003,757.0,705.0,930200,2\n")
    assert positive(read_flows(file)) == {("AUS", "AUT"): 4000, ("CHE", "SVN"): 2000}
