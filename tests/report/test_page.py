"""The page in headless Chromium, and the files beside it."""

import re
import shutil
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

from censar.common.display import CAUTION
from censar.report import page as drawing
from censar.report.contract import contents
from censar.report.formatting import plain
from censar.report.html import flag_table
from censar.report.page import render
from tests.support.deaths import make_deadly
from tests.support.report_cases import AWKWARD, awkward, bare_page, hidden, no_year, none_flagged, one_failed, rows

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


@cache
def files():
    return render(awkward())


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=[*QUIET.split(), "--disable-sync"])


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report from a file. It may log nothing and ask for nothing."""
    page, events, file = browser.new_page(), [], tmp_path / "report.html"
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))

    def open_(html=None):
        file.write_bytes(html.encode() if html else files()["report.html"])
        page.goto(file.as_uri())
        return page

    yield open_
    page.close()
    assert events == [file.as_uri()]


def shown(page):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    heading, *body = page.locator("#flag-table tr").evaluate_all(script)
    return pd.DataFrame(body, columns=heading)


def flagged(results, query):
    return pd.DataFrame(results.flags).query(f"flag != 'none' and {query}")


def pairs(table):
    return [(plain(a), plain(b)) for a, b in table.rename(columns=str.lower)[["exporter", "importer"]].to_numpy()]


def test_every_figure_is_a_file_and_on_the_page():
    names = re.findall(r'<figure id="figure-(\w+)"', files()["report.html"].decode())
    assert set(files()) == {"report.html", *(f"figures/{n}.{kind}" for n in names for kind in ("png", "pdf"))}
    assert len(names) == 22
    assert all(data[1:4] == name[-3:].upper().encode() for name, data in files().items() if "/" in name)


def test_workers_draw_the_same_bytes_and_one_that_dies_loses_only_its_figure(monkeypatch, visit):
    whole = files()
    plots = [plot for plot in drawing.plan(contents(awkward())) if plot.name in ("roc", "pi", "sizes")]
    monkeypatch.setattr(drawing, "plan", lambda _: plots)
    make_deadly(monkeypatch, drawing, "picture_of", lambda plot, _: plot.name == "roc")
    with pytest.warns(UserWarning, match="The figure roc was not drawn: its worker process died"):
        again = render(awkward(), jobs=2)
    page = visit(again.pop("report.html").decode())
    assert again == {
        name: content for name, content in whole.items() if name.startswith(("figures/pi.", "figures/sizes."))
    }
    assert "Not drawn: roc (its worker process died" in page.inner_text("#findings")
    assert "roc belongs here, but was not drawn" in page.inner_text("#flags")


def test_labels_stay_text_and_the_run_is_described(visit):
    page = visit()
    assert page.evaluate("[window.hit, document.scripts.length]") == [None, 2]
    assert page.locator("#hit, u, img:not(figure img)").count() == 0
    assert {*map(plain, AWKWARD)} <= {*page.locator("#filter-country option").all_text_contents()}
    about = page.inner_text("#about")
    for text in (f"Credit: {AWKWARD[2]}", "y ~ <b id=hit>[/b]", "<u>.csv", "ab12", "draws = 60", "numpy"):
        assert text in about
    assert page.get_attribute("meta[http-equiv]", "content").startswith("default-src 'none';")
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 1000 && image.alt).length") == 22
    assert set(page.evaluate("[...document.links].map(link => !!document.querySelector(link.hash))")) == {True}
    assert "3 of 6 fits did not converge" in page.inner_text("#findings")
    assert CAUTION in page.inner_text("#findings") and page.inner_text("main").count(CAUTION) == 1


def test_filters_give_the_tables_rows(visit):
    page = visit()
    page.select_option("#page-size", "500")
    table = flagged(awkward(), "method == 'ep' and definition == 'predictive'")
    assert sorted(pairs(shown(page))) == sorted(pairs(table))
    country = table.query("year == 2023")["exporter"].mode()[0]
    page.select_option("#filter-year", label="2023")
    page.select_option("#filter-country", label=plain(country))
    table = table.query("year == 2023 and (exporter == @country or importer == @country)")
    assert sorted(pairs(shown(page))) == sorted(pairs(table))
    page.select_option("#filter-role", "exporter")
    page.select_option("#filter-kind", label="under")
    assert sorted(pairs(shown(page))) == sorted(pairs(table.query("exporter == @country and flag == 'under'")))

    page.click("#clear")
    page.check("#filter-both")
    page.select_option("#filter-definition", label="paper")
    assert page.is_hidden("#unconverged")
    page.select_option("#filter-method", label="gibbs")
    times = (
        flagged(awkward(), "method == 'gibbs' and definition != 'fdr'").groupby(["year", "exporter", "importer"]).size()
    )
    assert sorted(pairs(shown(page))) == sorted(pairs(times[times == 2].reset_index(name="n")))
    assert shown(page)["Year"].str.endswith("†").all() and page.is_visible("#unconverged")


def test_the_keyboard_sorts_and_turns_pages(visit):
    page = visit()
    table = flagged(awkward(), "method == 'ep' and definition == 'predictive'")

    def chances():
        return [float(text.strip("<>")) for text in shown(page)["π"]]

    assert chances() == pytest.approx(list(table["pi"].nlargest(20)), abs=0.0011)
    top = table.nlargest(1, "pi")[["year", "exporter", "importer"]]
    p_hidden = rows(awkward(), "flags", method="ep", definition="fdr").merge(top)["p_hidden"].item()
    assert float(shown(page)["p_hidden"][0].strip("<>")) == pytest.approx(p_hidden, abs=0.0011)
    page.get_by_role("button", name="π").press("Enter")
    assert page.inner_text("th[aria-sort=ascending]") == "π"
    page.press("#next", "Space")
    assert chances() == pytest.approx(list(table["pi"].nsmallest(40))[20:], abs=0.0011)
    assert page.inner_text("#count").startswith(f"Flags 21 to 40 of {len(table)} ")
    page.get_by_role("button", name="Importer").press("Enter")
    assert list(shown(page)["Importer"]) == [plain(name) for name in sorted(table["importer"])[:20]]


def test_it_fits_a_phone_and_prints_without_controls(visit):
    page = visit()
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.set_viewport_size({"width": 700, "height": 1000})
    page.emulate_media(media="print")
    assert page.is_hidden("#filters") and page.is_visible("#flag-table")
    assert page.evaluate("document.documentElement.scrollWidth") == 700


def test_hidden_flows_have_a_section_and_columns(visit):
    page = visit(bare_page(hidden()))
    assert "Did not converge: gibbs in 2024." in page.inner_text("#hidden")
    page.select_option("#filter-definition", label="fdr")
    page.get_by_role("button", name="p_hidden").click()
    top = flagged(hidden(), "definition == 'fdr'")["p_hidden"].max()
    assert set(shown(page)["Kind"]) == {"under"}
    assert float(shown(page)["p_hidden"][0].strip(">")) == pytest.approx(top, abs=0.0011)


def test_a_cut_table_says_so_and_keeps_each_fits_top_flags(visit, monkeypatch):
    flags = flagged(awkward(), "(definition != 'fdr' or flag == 'under')")
    lists = flags.groupby(["year", "method", "definition", "flag"]).ngroups
    monkeypatch.setattr(flag_table, "MAX_ROWS", lists)
    page = visit(bare_page(awkward()))
    assert f"cut to {lists} of {len(flags):,} flags" in page.inner_text("#cut")
    assert "flags.csv" in page.inner_text("#cut")
    page.select_option("#filter-kind", label="under")
    table = flagged(awkward(), "method == 'ep' and definition == 'predictive' and flag == 'under'")
    assert sorted(pairs(shown(page))) == sorted(pairs(table.loc[table.groupby("year")["pi"].idxmax()]))


def test_a_network_without_a_year_has_no_year_filter(visit):
    page = visit(bare_page(no_year()))
    assert page.is_hidden("#filter-year") and "Year" not in shown(page) and len(shown(page))


def test_an_empty_table_says_so(visit):
    page = visit(bare_page(replace(none_flagged(), densities=one_failed().densities)))
    assert page.inner_text("#count").startswith("No flag matches")
