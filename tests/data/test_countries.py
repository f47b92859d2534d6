"""The table of countries, against an independent library and against the publishers' own lists."""

import csv
from itertools import combinations

import pandas as pd
import pycountry
import pytest

from censar.data.countries import identify, is_country, meanings, names, to_iso3

NOT_IN_ISO = {"XKX", "CHI", "XVN"}


def test_every_iso_country_agrees_with_pycountry():
    for country in pycountry.countries:
        translations = {
            to_iso3(country.alpha_3, "iso3"),
            to_iso3(country.alpha_2, "iso2"),
            to_iso3(country.numeric, "numeric"),
            to_iso3(country.name, "name"),
        }
        assert translations == {country.alpha_3}, country


def test_every_other_code_is_a_former_iso_code():
    present = {country.alpha_3 for country in pycountry.countries}
    former = {country.alpha_3 for country in pycountry.historic_countries}
    assert set(names()) - present - former == NOT_IN_ISO


@pytest.mark.parametrize("system", ["numeric", "comtrade", "cow", "gw", "polity"])
def test_a_number_has_one_meaning_in_a_year(system):
    for number in range(1000):
        for later, earlier in combinations(meanings(number, system), 2):
            assert earlier.last < later.first, number


def test_each_name_leads_back_to_its_own_country():
    assert all([one.iso3 for one in meanings(name, "name")] == [code] for code, name in names().items())


@pytest.mark.parametrize(
    "label, system, year, expected",
    [
        ("AUS", "iso3", None, "AUS"),
        ("AUS", "polity", None, "AUT"),
        ("AUL", "gw", None, "AUS"),
        ("SLV", "cow", None, "SVN"),
        ("SWZ", "polity", None, "CHE"),
        ("MAC", "polity", None, "MKD"),
        ("ROM", "iso3", None, "ROU"),
        (341, "cow", None, "MNE"),
        (341, "polity", None, "XKX"),
        (626, "cow", None, "SSD"),
        (626, "polity", None, "SDN"),
        (626, "comtrade", None, "TLS"),
        (970, "cow", None, "NRU"),
        (970, "gw", None, "KIR"),
        (492, "numeric", None, "MCO"),
        (492, "comtrade", None, None),
        ("004", "comtrade", None, "AFG"),
        (490.0, "comtrade", None, "TWN"),
        (345, "cow", 1900, "SRB"),
        (345, "cow", 1991, "YUG"),
        (345, "cow", 2003, "SCG"),
        (345, "cow", None, "SRB"),
        (365, "gw", 1980, "SUN"),
        (365, "gw", 1992, "RUS"),
        ("Korea, Dem. People's Rep.", "name", None, "PRK"),
        ("Korea South", "name", None, "KOR"),
        ("COTE D’IVOIRE", "name", None, "CIV"),
        ("Korea", "name", None, None),
    ],
)
def test_a_code_is_read_in_its_own_system_and_year(label, system, year, expected):
    assert to_iso3(label, system, year) == expected


def test_labels_of_countries_are_told_from_others():
    assert [identify(label) for label in ("NA", "usa", "Viet Nam", "St. Lucia")] == ["NAM", "USA", "VNM", "LCA"]
    assert not any(map(is_country, ["World", "WLD", "EU", "Total", "", "4", "Other Asia, nes", "A"]))


def test_polity_numbers_letters_and_names_agree(shared):
    polity = pd.read_csv(shared / "data/publishers/polity/p5v2018.csv").query("year > 1945")
    for number, letters, name in polity[["ccode", "scode", "country"]].drop_duplicates().to_numpy():
        by_name = {(347, "Yugoslavia"): "SCG", (818, "Vietnam"): "VNM"}.get((number, name), to_iso3(name, "name"))
        assert to_iso3(number, "polity") == to_iso3(letters, "polity") == by_name is not None, name


def test_cow_numbers_and_letters_agree(shared):
    states = pd.read_csv(shared / "data/publishers/cow/NMC-60-abridged.csv").query("year > 1964")
    for number, letters in states[["ccode", "stateabb"]].drop_duplicates().to_numpy():
        assert to_iso3(number, "cow") == to_iso3(letters, "cow") is not None, letters


def test_comtrade_numbers_agree_with_its_own_list(shared):
    with (shared / "data/publishers/comtrade/codes_plus_partners.csv").open(encoding="cp1252") as file:
        rows = list(csv.reader(file))[1:]
    named = {row[0]: to_iso3(row[1].split(" (...")[0], "name") for row in rows}
    named = {number: code for number, code in named.items() if code}
    assert len(named) > 240
    assert {number: to_iso3(number, "comtrade") for number in named} == named
