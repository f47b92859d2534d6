"""Built covariates, by hand on a small panel and against the authors' design on the real one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from censar import InputError
from censar.cli.recipes import apply_recipe
from censar.data import add_difference, add_history, add_lag, add_window, load_paper, paper, read_flows
from tests.support.designs import design_of

RING = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA")})


def panel_of(history, first=2000, **options):
    """A to B has the given flows, a year each."""
    years = [RING.assign(year=first + at, value=[value, 2, 3, 4]) for at, value in enumerate(history)]
    return read_flows(pd.concat(years), absent="zero", **options)


def path_of(panel, name):
    return [panel.frame(year)[name].iloc[0] for year in panel.years]


@pytest.mark.parametrize(("rule", "expected"), [("text", [1, 2, 1.5, 2.5]), ("published", [1, 2, 0, 0])])
def test_lag_rules(rule, expected):
    panel = panel_of([np.e, np.e**3, 0, np.e**5, 9])
    assert_allclose(path_of(add_lag(panel, "past", window=2, rule=rule), "past"), [np.nan, *expected])
    assert "past" not in panel.frame(2001)


def test_no_lag_reads_the_current_or_a_later_year():
    for build in (lambda p: add_lag(p, "past"), lambda p: add_window(p, "past", "value")):
        one, other = (path_of(build(panel_of([5, 6, last, last])), "past") for last in (7, 700))
        assert one[1:3] == other[1:3] and one[3] != other[3]


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [("sum", 8), ("mean", 8 / 3), ("any", 1), ("log_sum", np.log(9)), ("mean_log", np.log(16) / 3)],
)
def test_window_statistics(statistic, expected):
    built = add_window(panel_of([99, 1, 0, 7]), "w", "value", statistic, window=3, current=True)
    assert path_of(built, "w")[-1] == pytest.approx(expected)


def test_a_window_counts_calendar_years_and_reaches_before_the_flows():
    arms = pd.DataFrame({"year": [1997, 1999, 2001], "exporter": "A", "importer": "B", "tiv": [1, 10, 100]})
    panel = panel_of([5, 5], sparse_pairs=arms, directed="tiv")
    assert path_of(add_window(panel, "w", "tiv", window=3), "w") == [11, 10]
    assert path_of(add_window(panel, "w", "tiv", since=1998, current=True), "w") == [10, 110]
    gap = read_flows(pd.concat([RING.assign(year=year, value=year) for year in (2000, 2005, 2006)]))
    assert_allclose(path_of(add_window(gap, "w", "value", window=2), "w"), [np.nan, np.nan, 2005])


def test_an_unknown_flow_is_not_quietly_a_zero_in_a_lag():
    panel = panel_of([np.nan, np.e**2, 5], missing="unknown")
    assert path_of(add_lag(panel, "past", missing="zero"), "past")[-1] == pytest.approx(1)
    with pytest.raises(InputError, match=r"'past' is missing in 2002 for 'A' to 'B'.*missing=\"zero\""):
        design_of("value ~ past", add_lag(panel, "past"), year=2002)


def test_a_lag_points_out_flows_below_one():
    assert "above 1 flow of less than 1" in add_lag(panel_of([0.5, 5]), "past").notes[-1]


def test_a_lag_can_be_rebuilt_from_frames():
    panel = add_lag(panel_of([np.e, 5]), "past")
    frames = pd.concat([panel.frame(year).assign(year=year) for year in panel.years])
    rebuilt = add_lag(read_flows(frames.replace({"value": {np.e: np.e**4}})), "past")
    assert path_of(rebuilt, "past")[1] == pytest.approx(4) and "replaces" in rebuilt.notes[-1]


def test_history_by_hand():
    panel = add_history(panel_of(np.expm1([2, 0, 4, 6, 0])), "h", window=3, future=True, ahead=2)
    nan = np.nan
    expected = {
        "h_before": [nan, 1, 0, 1, 1],
        "h_log_before": [nan, 2, 0, 4, 6],
        "h_share_before": [nan, nan, 1 / 2, 2 / 3, 2 / 3],
        "h_mean_log_before": [nan, nan, 1, 2, 10 / 3],
        "h_after": [0, 1, 1, 0, nan],
        "h_log_after": [0, 4, 6, 0, nan],
        "h_share_after": [1 / 2, 1, 1 / 2, nan, nan],
        "h_mean_log_after": [2, 5, 3, nan, nan],
    }
    assert list(panel.frame(2002).columns[3:]) == list(expected)
    assert_allclose([path_of(panel, name) for name in expected], list(expected.values()))
    assert "for detection only" in panel.notes[-1]


def test_history_reads_later_years_only_on_request_and_never_the_current_one():
    def row(history, **options):
        return add_history(panel_of(history), "h", **options).frame(2002).iloc[0, 3:].tolist()

    assert row([5, 6, 7, 8, 9]) == row([5, 6, 0, 0, 0])
    assert row([5, 6, 7, 8, 9], future=True) == row([5, 6, 0, 8, 9], future=True) != row([5, 6, 7, 8, 0], future=True)
    assert "detection" not in " ".join(add_history(panel_of([5, 6, 7]), "h").notes)


@pytest.mark.parametrize(("missing", "nearest", "mean"), [("unknown", np.nan, np.nan), ("zero", 0, 2), ("skip", 4, 3)])
def test_history_of_an_unknown_flow(missing, nearest, mean):
    panel = add_history(panel_of(np.expm1([2, 4, np.nan, 1]), missing="unknown"), "h", missing=missing)
    assert_allclose(panel.frame(2003).loc[0, ["h_log_before", "h_mean_log_before"]].tolist(), [nearest, mean])
    assert "1 pair-year" in panel.notes[-1]


def test_history_does_not_invent_a_past_for_a_pair_that_is_never_known():
    panel = add_history(panel_of([np.nan, np.nan, 5], missing="unknown"), "h", missing="skip")
    assert panel.frame(2002).iloc[0, 3:].isna().all()


def test_history_steps_over_a_year_that_the_panel_lacks():
    panel = add_history(read_flows(pd.concat([RING.assign(year=y, value=y) for y in (2000, 2002, 2004)])), "h")
    assert path_of(panel, "h_log_before")[-1] == pytest.approx(np.log(2003))
    assert "lack the year before 2002,2004" in panel.notes[-1]


def test_history_as_a_recipe():
    panel = panel_of([5, 0, 7, 8, 0])
    built = apply_recipe(panel, "h = history(window=2, future=true)")
    assert built.frame(2002).equals(add_history(panel, "h", window=2, future=True).frame(2002))


PANEL = panel_of([5, 6], nodes=pd.DataFrame({"country": list("ABCD"), "polity": [-7, 3, 0, 1], "bloc": list("xxyy")}))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: design_of("value ~ past", add_lag(PANEL, "past"), year=2000),
            r"'past' in 2000.*--years 2001",
        ),
        (lambda: add_lag(PANEL, "value"), r"cannot be named 'value'"),
        (lambda: add_lag(PANEL, "past", window=0), r"window must be a whole number"),
        (lambda: add_lag(PANEL, "past", rule="publish"), r"Did you mean 'published'"),
        (lambda: add_lag(RING, "past"), r"takes a Panel, not DataFrame"),
        (lambda: add_lag(read_flows(RING.assign(value=1)), "past"), r"needs years"),
        (lambda: add_lag(panel_of([5]), "past"), r"no year to be built from"),
        (lambda: add_lag(panel_of([-5, 5], allow_negative=True), "past"), r"'value' is negative in 2000"),
        (lambda: add_history(PANEL, "h"), r"two others among the 5 before it"),
        (lambda: add_history(PANEL, "h", window=1), r"window must be a whole number of at least 2"),
        (lambda: add_history(read_flows(RING.assign(value=1)), "h"), r"needs years"),
        (lambda: add_history(panel_of([-5, 5, 5], allow_negative=True), "h"), r"negative flows"),
        (
            lambda: design_of("value ~ h_after", add_history(panel_of([5, 6, 7]), "h", future=True), year=2002),
            r"'h_after' in 2002.*--years 2000-2001",
        ),
        (lambda: add_window(PANEL, "w", "valeu"), r"Did you mean 'value'"),
        (lambda: add_difference(PANEL, "gap", "polty"), r"Did you mean 'polity'"),
        (lambda: add_difference(PANEL, "gap", "bloc"), r"holds text"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build()


def largest_errors(panel, formula, folder):
    authors = pd.read_csv(folder / "authors_design.csv.gz").sort_values(["year", "exporter", "importer"])
    for year, theirs in authors.groupby("year"):
        ours = design_of(formula, panel, year=year).family
        assert [list(side) for side in ours.flows.rows.columns.values()] == [
            list(theirs.exporter),
            list(theirs.importer),
        ]
        both = np.column_stack([np.nan_to_num(ours.flows.y), ours.existence.X[:, 1:]])
        yield np.abs(both - theirs[["y", *paper.COVARIATES]].to_numpy()).max()


def test_the_r_file_gives_the_authors_design(shared, monkeypatch):
    folder = shared / "data" / "paper"
    monkeypatch.setenv("CENSAR_PAPER_DATA", str(folder / paper.FILE))
    panel = load_paper()
    errors = list(largest_errors(panel, paper.FORMULA, folder))
    assert len(errors) == len(paper.YEARS) == 22 and max(errors) < 1e-8
    assert list(pd.read_csv(folder / "authors_estimates.csv").term[4:14]) == list(paper.COVARIATES)
    assert set(paper.CREDIT) < set(panel.notes) and panel.sources == {paper.FILE: paper.SHA256}
    published, described = panel.frame(2014).lag_saa, load_paper(lag="text").frame(2014).lag_saa
    assert (described >= published).all() and (described > 0).sum() > (published > 0).sum()


def test_the_csv_files_give_the_authors_design(shared):
    folder = shared / "data" / "paper"
    flows, nodes, distance, *sparse = (
        folder / f"{name}.csv" for name in ("flows", "countries", "distance", "alliances", "mcw", "sporting")
    )
    panel = read_flows(flows, nodes, distance, sparse_pairs=sparse, zero_up_to=1)
    panel = add_difference(add_lag(panel, "lag_saa", rule="published"), "polity_diff", "polity")
    panel = add_window(panel, "sporting", "sporting", "mean_log", current=True, since=1993)
    panel = add_window(panel, "log_mcw", "tiv", "log_sum", current=True)
    panel = add_window(panel, "mcw_dummy", "tiv", "any", current=True)
    formula = (
        "value ~ log(gdp_exporter) + log(gdp_importer) + conflict_importer + lag_saa + polity_diff"
        " + log(distance) + alliance + sporting + log_mcw + mcw_dummy"
    )
    assert max(largest_errors(panel, formula, folder)) < 1e-8


def test_another_file_is_not_taken_for_the_authors(tmp_path):
    with pytest.raises(InputError, match=r"absent.RData cannot be read.*--source"):
        load_paper(tmp_path / "absent.RData")
    (tmp_path / "other.RData").write_bytes(b"other")
    with pytest.raises(InputError, match=r"other.RData is not the authors' file"):
        load_paper(tmp_path / "other.RData")
