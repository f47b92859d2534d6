"""The publishers of covariates, with invented rows in which three pairs of countries share their letters."""

import io
import re
import zipfile
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from censar import InputError, read_flows
from censar.data.countries import names
from tests.support.downloads import SIX, by_country, column, noted, ring, write
from tests.support.runs import command

STATES = {
    "AUS": (900, "AUL"),
    "AUT": (305, "AUS"),
    "CHE": (225, "SWZ"),
    "SLV": (92, "SAL"),
    "SVN": (349, "SLV"),
    "SWZ": (572, "SWA"),
}
FIGURES = dict(zip(SIX, range(1, 7), strict=True))
DISTANCES = {(a, b): 10 * FIGURES[a] + FIGURES[b] for a, b in permutations(SIX, 2)}


def states(layout):
    return "".join(layout.format(number, letters, FIGURES[code]) + "\n" for code, (number, letters) in STATES.items())


POLITY = "ccode,scode,country,year,democ,polity,polity2\n" + states("{0},{1},Land,2003,,{2},{2}")
CAPABILITIES = "stateabb,ccode,year,milex,cinc,version\n" + states("{1},{0},2003,-9,{2},2021")
BANK = (
    '"Data Source","World Development Indicators",\n\n"Country Name","Country Code","Indicator Code","2003",\n'
    + "".join(f'"Land","{code}","NY.GDP","{figure}",\n' for code, figure in (FIGURES | {"ARB": 99}).items())
)
GEODIST = "iso_o,iso_d,contig,dist,distw\n" + "".join(f"{a},{b},0,{km},.\n" for (a, b), km in DISTANCES.items())
CAPITALS = "numa,ida,numb,idb,kmdist\n" + "".join(
    "{},{},{},{},{}\n".format(*STATES[a], *STATES[b], km) for (a, b), km in DISTANCES.items()
)


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("text, name", [(POLITY, "polity2"), (CAPABILITIES, "cinc"), (BANK, "NY_GDP")])
def test_each_country_gets_its_own_figure(tmp_path, text, name):
    panel = read_flows(ring(SIX), write(tmp_path / "nodes.csv", text))
    assert by_country(panel, name) == FIGURES
    assert panel.names["AUS"] == "Australia" and "nodes.csv" in panel.sources


@pytest.mark.parametrize("text, name", [(GEODIST, "dist"), (CAPITALS, "kmdist")])
def test_each_pair_gets_its_own_distance(tmp_path, text, name):
    assert column(read_flows(ring(SIX), pairs=write(tmp_path / "pairs.csv", text)), name).to_dict() == DISTANCES


def test_letters_alone_are_read_in_the_publishers_system():
    assert by_country(read_flows(ring(SIX), frame(POLITY).drop(columns="ccode").iloc[:, ::-1]), "polity2") == FIGURES


def test_codes_for_no_value_are_missing():
    polity = frame(POLITY).assign(polity=[-66, -77, -88, -10, 0, 10])
    panel = read_flows(ring(SIX), [polity, frame(CAPABILITIES)])
    np.testing.assert_array_equal(list(by_country(panel, "polity").values()), [np.nan] * 3 + [-10, 0, 10])
    assert panel.frame()["milex_exporter"].isna().all()


def test_complete_looks_only_at_a_publishers_main_variable():
    assert len(read_flows(ring(SIX), frame(POLITY), frame(GEODIST), complete=True).countries(2003)) == 6
    panel = read_flows(ring(SIX), frame(POLITY)[:-1], complete=True)
    assert panel.countries(2003) == tuple(SIX[:-1])
    assert noted(panel, "has nothing on", "'SWZ' (26.2%)")
    with pytest.raises(InputError, match=r"lacks.*'SWZ'.*--complete"):
        read_flows(ring(SIX), frame(POLITY)[:-1])


def test_a_number_follows_its_state_through_time():
    rows = [
        (345, 1990, 1),
        (345, 2003, 2),
        (365, 1990, 3),
        (365, 2003, 4),
        (260, 1990, 5),
        (255, 1990, 6),
        (255, 2003, 7),
    ]
    rows += [(2, 1990, 8), (2, 2003, 9), (300, 1900, 0)]
    flows = pd.concat([ring(["YUG", "SUN", "DEU", "USA"], [1990]), ring(["SCG", "RUS", "DEU", "USA"], [2003])])
    panel = read_flows(flows, pd.DataFrame(rows, columns=["ccode", "year", "cinc"]))
    assert by_country(panel, "cinc", 1990) == {"YUG": 1, "SUN": 3, "DEU": 6, "USA": 8}
    assert by_country(panel, "cinc", 2003) == {"SCG": 2, "RUS": 4, "DEU": 7, "USA": 9}
    assert noted(panel, "later state's row", "DEU in 1990") and noted(panel, "no country", "300")


def test_a_repeated_row_is_still_refused():
    with pytest.raises(InputError, match="repeated"):
        read_flows(ring(SIX), frame(POLITY + "900,AUL,Land,2003,,9,9\n"))


def test_renaming_a_former_state_keeps_the_successors_own_rows():
    polity = frame(POLITY + "347,YGS,Land,2003,,7,7\n347,YGS,Land,2006,,7,7\n342,SER,Land,2006,,8,8\n")
    panel = read_flows(ring([*SIX, "SRB"], [2003, 2006]), polity, rename={"SCG": "SRB"})
    assert [by_country(panel, "polity2", year)["SRB"] for year in panel.years] == [7, 8]


OLD = GEODIST.replace("AUS", "ROM").replace("AUT", "ZAR").replace("CHE", "YUG").replace("SLV", "PAL")


@pytest.mark.parametrize(
    "labels, options",
    [
        (["ROU", "COD", "SCG", "PSE"], {}),
        (["ROU", "COD", "SRB", "PSE"], {"rename": {"ROM": "ROU", "YUG": "SRB"}}),
        (["ROM", "ZAR", "YUG", "PAL"], {}),
        (["Romania", "CD", "Serbia", "Palestine"], {}),
    ],
)
def test_old_codes_meet_the_flows_own_labels(labels, options):
    distance = column(read_flows(ring(labels), pairs=frame(OLD), **options), "dist")
    assert [distance[labels[0], other] for other in labels[1:]] == [12, 13, 14]


def test_flows_in_the_publishers_own_numbers_get_the_general_reader():
    panel = read_flows(ring([number for number, _ in STATES.values()]), frame(POLITY))
    assert by_country(panel, "polity2")["305"] == 2
    assert noted(panel, "as it stands") and not panel.names


def test_flows_in_letters_that_only_look_like_iso_get_no_wrong_figures(tmp_path):
    with pytest.raises(InputError, match="'AUS' is Australia in its codes"):
        read_flows(ring([letters for _, letters in STATES.values()]), write(tmp_path / "bank.csv", BANK), complete=True)


def test_the_world_banks_archive_and_aggregates(tmp_path):
    with zipfile.ZipFile(tmp_path / "API.zip", "w") as archive:
        archive.writestr(
            "Metadata_Country_API.csv", '"Country Code","Region","TableName",\n"AUS","Pacific","Australia",\n'
        )
        archive.writestr("API.csv", "\ufeff" + BANK)
    panel = read_flows(ring([*SIX, "ARB"]), {"gdp": tmp_path / "API.zip"}, complete=True)
    assert by_country(panel, "gdp") == FIGURES  # to Comtrade's old list ARB is Aruba, and not the Arab world
    assert list(panel.sources) == ["API.zip"]


def test_databank_with_two_series(tmp_path):
    rows = "".join(
        f"Land,{code},{series},{figure * k}\n"
        for series, k in (("A.B", 1), ("C.D", 2))
        for code, figure in FIGURES.items()
    )
    text = f"Country Name,Country Code,Series Code,2003 [YR2003]\n{rows}World,WLD,A.B,..\n,,,\nLast Updated: today,,,\n"
    assert by_country(read_flows(ring(SIX), write(tmp_path / "bank.csv", text)), "C_D")["SWZ"] == 12


ALLIES = {"dyad": [305900, 92572], "year": [2003, 2002], "atopally": 1, "defense": [1, 0], "atopid1": 3150}


@pytest.mark.parametrize("role", ["pairs", "sparse_pairs"])
@pytest.mark.parametrize("members", [{}, {"mem1": [305, 92], "mem2": [900, 572]}])
def test_an_alliance_holds_both_ways_and_others_have_zero(role, members):
    panel = read_flows(ring(SIX, [2002, 2003, 2004]), **{role: pd.DataFrame(ALLIES | members)})
    for year, pair in ((2002, ("SLV", "SWZ")), (2003, ("AUS", "AUT"))):
        allied = column(panel, "atopally", year)
        assert set(allied[allied != 0].index) == {pair, pair[::-1]}
    assert column(panel, "atopally", 2004).isna().all()


def test_directed_promises_stay_directed():
    promises = pd.DataFrame(
        {"stateA": [305, 900], "stateB": [900, 305], "year": 2003, "atopally": 1, "defense": [1, 0]}
    )
    defense = column(read_flows(ring(SIX), sparse_pairs=promises), "defense")
    assert defense["AUT", "AUS"] == defense.sum() == 1


CONFLICTS = """conflict_id,location,year,type_of_conflict,gwno_a,gwno_a_2nd,gwno_loc
1,Austria,2003,3,305,,305
2,Austria,2003,4,305,"900, 225",305
3,"El Salvador, Eswatini",2003,3,92,,"92, 572"
4,"Slovenia, Switzerland",2003,2,349,,"349, 225"
5,Australia,2001,1,900,,900
"""


@pytest.mark.parametrize(
    "text", [CONFLICTS, CONFLICTS.replace("type_of_conflict", "TypeOfConflict").replace("gwno_loc", "GWNoLoc")]
)
def test_conflict_is_one_in_a_year_of_intrastate_conflict(tmp_path, text):
    panel = read_flows(ring(SIX, [2001, 2002, 2003, 2004]), write(tmp_path / "acd.csv", text))
    assert by_country(panel, "conflict", 2003) == {"AUS": 0, "AUT": 1, "CHE": 0, "SLV": 1, "SVN": 0, "SWZ": 1}
    assert by_country(panel, "conflict", 2001) == by_country(panel, "conflict", 2002) == dict.fromkeys(SIX, 0)
    assert panel.frame(2004)["conflict_importer"].isna().all()


def test_flows_by_name_meet_a_publisher_and_others_are_told_why_not():
    panel = read_flows(ring([names()[code] for code in SIX]), {"war": frame(CONFLICTS)})
    assert by_country(panel, "war")["Austria"] == 1
    with pytest.raises(InputError, match="neither ISO letters nor names"):
        read_flows(ring(list("ABCD")), frame(CONFLICTS))


def test_a_table_in_the_wrong_place_is_sent_to_the_right_one():
    with pytest.raises(InputError, match=r"UCDP.*nodes=\.\.\. \(--nodes\)"):
        read_flows(ring(SIX), pairs=frame(CONFLICTS))
    with pytest.raises(InputError, match=r"GeoDist.*\(--pairs\)"):
        read_flows(ring(SIX), frame(GEODIST))


def test_a_users_own_table_with_a_publishers_columns_is_not_translated():
    own = pd.DataFrame({"ccode": SIX, "year": 2003, "cinc": list(FIGURES.values())})
    with pytest.raises(InputError, match=r"'AUS' is not the publisher's number.*--country-column ccode"):
        read_flows(ring(SIX), own)
    assert by_country(read_flows(ring(SIX), own, country_column="ccode"), "cinc") == FIGURES
    assert by_country(read_flows(ring(SIX), own.assign(iso3=SIX, ccode=2)), "cinc") == FIGURES


@pytest.mark.parametrize("formula, countries", [("value ~ polity2_importer", 6), ("value ~ democ_importer", 5)])
def test_the_commands_complete_looks_at_what_the_formula_names(tmp_path, capsys, formula, countries):
    ring(SIX).to_csv(tmp_path / "flows.csv", index=False)
    frame(POLITY).assign(democ=[1, 2, 3, 4, 5, None]).to_csv(tmp_path / "p5.csv", index=False)
    arguments = ["check", f"{tmp_path}/flows.csv", "--nodes", f"{tmp_path}/p5.csv", "--complete", "--formula", formula]
    command(*arguments)
    assert re.search(rf"2003 +{countries} ", capsys.readouterr().out)
