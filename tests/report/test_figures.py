"""What each figure draws, against the tables."""

import io
import re
import warnings
import zlib
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages
from numpy.testing import assert_allclose
from scipy.stats import mannwhitneyu

import censar
from censar import report
from censar.common.display import CAUTION
from censar.forensics.power import Power
from censar.report.figures import layout
from censar.report.figures.style import warn_of_missing_glyphs
from censar.report.page import image
from tests.support.report_cases import (
    as_nuts,
    awkward,
    bars,
    converged,
    demo,
    edited,
    hidden,
    hurdle,
    names,
    pairs,
    panel,
    points,
    rows,
    texts,
)


def test_the_default_is_the_last_year_and_a_bayesian_fit_only_if_it_converged():
    assert "2024, ep, predictive" in texts(figure := report.plot_flags(panel()))
    assert "confidence bands" in texts(figure) and "Did not converge" not in texts(figure)
    assert "2024, gibbs, predictive" in texts(figure := report.plot_flags(converged(panel())))
    assert "credible bands" in texts(figure)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (report.plot_flags, {"year": 1999}, "one of 2022–2024, not 1999"),
        (report.plot_flags, {"year": "2024"}, "not '2024'"),
        (report.plot_trace, {"method": "nuts"}, "one of 'ep', 'gibbs', not 'nuts'"),
        (report.plot_pi, {"definition": "papr"}, "one of 'predictive', 'paper'.* Did you mean 'paper'"),
        (report.plot_countries, {"kind": "both"}, "one of 'under', 'over'"),
        (report.plot_coefficients, {"terms": ["sigmo"]}, "Did you mean 'sigma'"),
        (report.plot_diagnostics, {"method": "ep"}, "one of 'gibbs', not 'ep'"),
        (report.plot_crosscheck, {"method": "nuts"}, "one of 'ep', 'gibbs', not 'nuts'"),
        (report.plot_persistence, {"top": 0}, "top must be a whole number"),
        (report.plot_validation, {"method": "nuts"}, "one of 'ep', 'gibbs', not"),
        (report.plot_power, {}, "power_check"),
    ],
)
def test_a_wrong_choice_lists_the_right_ones(plot, options, message):
    with pytest.raises(censar.InputError, match=message):
        plot(panel(), **options)


def test_a_figure_of_a_second_source_says_how_to_give_one():
    with pytest.raises(censar.InputError, match="evidence="):
        report.plot_validation(hidden())


def test_a_fit_is_refused_with_the_way_to_make_results():
    with pytest.raises(censar.InputError, match=r"censar.collect\(\[fit\]\)"):
        report.plot_flags(panel().fits[2024, "ep"])


def with_country_effects():
    short = {"methods": "gibbs", "options": {"draws": 20, "tune": 10}, "jobs": 1, "progress": False}
    with pytest.warns(censar.FitWarning, match="did not converge"):
        return censar.fit_panel(f"{demo().formula} + (1 | exporter)", demo().panel, years=[2024], **short)


@pytest.mark.parametrize("name", sorted(set(report.__all__) - {"plot_power"}))
def test_a_figure_names_unconverged_fits_cautions_of_flags_and_leaves_no_state(name):
    before, kind = dict(matplotlib.rcParams), name.removeprefix("plot_")
    options = {"terms": "sigma"} if kind in ("coefficients", "trace") else {}
    options |= {"method": "gibbs"} if kind == "validation" else {}
    cases = {"crosscheck": panel, "validation": panel, "reporters": panel, "size_flags": hurdle}
    results = (cases | {"country_effects": with_country_effects}).get(kind, hidden)()
    text = texts(getattr(report, name)(results, **options))
    assert ("Did not converge: gibbs in 202" in text) == (kind not in ("networks", "volumes", "response", "reporters"))
    flagging = ("countries", "densities", "flags", "hidden", "persistence", "pi", "roc", "size_flags", "validation")
    assert (CAUTION in text) == (kind in flagging)
    assert not pyplot.get_fignums() and dict(matplotlib.rcParams) == before


def test_images_do_not_depend_on_the_users_style_or_the_date():
    first = [image(report.plot_sizes(panel()), kind) for kind in ("png", "pdf")]
    with matplotlib.style.context(["dark_background", {"text.usetex": True, "savefig.bbox": "tight"}]):
        figure = report.plot_sizes(panel())
        assert [image(figure, kind) for kind in ("png", "pdf")] == first
    assert b"CreationDate" not in first[1] and figure._repr_png_()[0][:4] == b"\x89PNG"


def blank(title):
    sheet = layout.Sheet(title, "")
    sheet.row(1, 1)
    return sheet.finish()


def test_a_pdf_holds_its_glyphs_but_no_layout_tables():
    figure = blank("AVA")
    streams = re.findall(rb"/Length1 .*?stream\n(.*?)\nendstream", image(figure, "pdf"), re.DOTALL)
    fonts = [TTFont(io.BytesIO(zlib.decompress(stream))) for stream in streams]
    assert any({"A", "V"} <= set(font.getGlyphOrder()) for font in fonts)
    assert not any(table in font for font in fonts for table in ("GPOS", "GSUB"))
    assert subset.load_font.__module__ == subset.__name__


def test_a_pdf_embeds_truetype_unless_its_fonts_or_its_file_cannot(monkeypatch):
    def font_kinds(save):
        save(file := io.BytesIO())
        return {kind for kind in (b"/Type3", b"/CIDFontType2") if kind in file.getvalue()}

    def as_page(file):
        with PdfPages(file) as pages:
            pages.savefig(figure)

    figure = blank("π")
    assert font_kinds(lambda file: file.write(image(figure, "pdf"))) == {b"/CIDFontType2"}
    assert font_kinds(lambda file: figure.savefig(file, format="pdf")) == {b"/CIDFontType2"}
    assert font_kinds(as_page) == {b"/Type3"}
    monkeypatch.setattr(layout, "font_file", lambda character: "NotoSansCJK-Regular.ttc")
    assert font_kinds(lambda file: figure.savefig(file, format="pdf")) == {b"/Type3"}


def test_labels_stay_text_and_missing_glyphs_warn_once():
    results = edited(awkward(), lambda table: table.replace({"country": {"NA": "\U0010fff0\U0010fff1"}}))
    warn_of_missing_glyphs.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = report.plot_countries(results)
        figure.draw_without_rendering()
    assert {"$x^2$", "$\\nosuch{$", "_a", "004", "Россия", "\\x1b[2Jx"} <= set(names(figure.axes[0]))
    assert {text.get_parse_math() for text in figure.axes[0].texts} == {False}
    assert [str(warning.message).split()[:3] for warning in caught] == [["No", "installed", "font"]]


def test_long_names_widen_a_figure_and_stay_on_it():
    flags = panel().flags
    flags = flags.assign(exporter="W" * 40 + flags["exporter"], importer="W" * 40 + flags["importer"])
    figure = report.plot_flags(replace(panel(), flags=flags), top=3)
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= figure.get_figwidth()
    assert all(ax.bbox.width / figure.dpi > 1 for ax in figure.axes)


def test_networks_draw_each_flow_between_its_countries():
    for ax, year in zip(report.plot_networks(panel()).axes, (2022, 2024), strict=True):
        places = {
            tuple(xy): text.get_text() for xy, text in zip(ax.collections[1].get_offsets(), ax.texts, strict=True)
        }
        drawn = [f"{places[tuple(a)]} → {places[tuple(b)]}" for a, b in ax.collections[0].get_segments()]
        assert sorted(drawn) == sorted(pairs(rows(panel(), "flows", year=year)))


def test_volumes_and_density():
    flows, (left, right) = panel().flows, report.plot_volumes(panel()).axes
    assert_allclose(left.lines[0].get_ydata(), flows.groupby("year")["value"].sum())
    assert_allclose(right.lines[0].get_ydata(), flows.groupby("year").size() / (24 * 23))
    left = report.plot_volumes(panel(), year=2023).axes[0]
    exports = rows(panel(), "flows", year=2023).groupby("exporter")["value"].sum()
    assert_allclose([bar.get_width() for bar in left.patches], exports[names(left)])


def test_the_response_has_a_density_and_keeps_its_extremes():
    (left, right), latent = report.plot_response(panel()).axes, panel().flows["latent"].to_numpy()
    x, density = left.lines[0].get_data()
    assert_allclose([np.trapezoid(density, x), np.trapezoid(x * density, x)], [1, 0], atol=0.01)
    bandwidth = 0.9 * len(latent) ** -0.2
    assert_allclose(np.trapezoid(x**2 * density, x), 1 + bandwidth**2, atol=0.002)
    assert_allclose(right.lines[0].get_ydata()[[0, -1]], ([latent.min(), latent.max()] - latent.mean()) / latent.std())


def test_flows_of_one_size_have_no_density():
    figure = report.plot_response(replace(panel(), flows=panel().flows.assign(latent=0.1)))
    assert "All flows are of one size" in texts(figure)


def test_paths_have_every_methods_band_and_hollow_points_where_unconverged():
    (ax,) = report.plot_coefficients(panel(), terms="rho_exporter").axes
    ep, gibbs = (rows(panel(), "coefficients", term="rho_exporter", method=m) for m in ("ep", "gibbs"))
    assert_allclose(points(ax, "estimate"), pd.concat([ep, gibbs])[["year", "estimate"]].to_numpy(float))
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*ep["lower"], *ep["upper"]}
    drawn = [list(line.get_ydata()) for line in ax.lines]
    assert list(gibbs["lower"]) in drawn and list(gibbs["upper"]) in drawn
    assert [list(line.get_ydata()) for line in ax.lines if line.get_mfc() == "white"] == [list(gibbs["estimate"])]
    assert "95% confidence (ep) or credible (gibbs) bands" in texts(ax.figure)


def test_one_year_is_a_forest_of_every_term():
    axes = report.plot_coefficients(panel(), year=2023, method="ep").axes
    table = rows(panel(), "coefficients", year=2023, method="ep").set_index("term")
    assert sorted(name for ax in axes for name in names(ax)) == sorted(table.index)
    for ax in axes:
        assert_allclose(bars(ax), table.loc[names(ax), ["lower", "upper"]])
        assert_allclose(points(ax, "estimate")[:, 0], table.loc[names(ax), "estimate"])


def test_the_crosscheck_marks_failures():
    table = panel().crosscheck.assign(cause="", verdict=lambda t: np.where(t["term"] == "sigma", "fail", "pass"))
    axes = report.plot_crosscheck(replace(panel(), crosscheck=table)).axes
    failed = table.query("verdict == 'fail'")
    expected = failed["difference"], failed["difference"] - failed["expected"], failed["se_ratio"]
    for ax, values in zip(axes, expected, strict=True):
        assert_allclose(points(ax, "fail"), [(x, names(axes[0]).index("sigma")) for x in values])


def test_densities():
    axes = report.plot_densities(panel(), method="ep", definition="paper").axes
    for ax, kind in zip(axes, ("under", "over"), strict=True):
        table = rows(panel(), "densities", method="ep", definition="paper", kind=kind)
        assert_allclose(points(ax, "density")[:, 1], table["density"])


def test_countries_are_ordered_boxes_and_say_when_they_are_cut():
    figure = report.plot_countries(panel(), kind="over", top=9)
    assert "top 9 of 24 countries" in texts(figure)
    for ax, measure in zip(figure.axes, ("centrality", "outdegree", "indegree"), strict=True):
        table = rows(panel(), "countries", method="ep", definition="predictive", kind="over", measure=measure)
        summary = table.groupby("country")["estimate"].describe()
        assert_allclose(points(ax, "median")[:, 0], summary["50%"].nlargest(9))
        boxes = np.array(ax.collections[1].get_segments())[:, :, 0]
        assert_allclose(boxes, summary.loc[names(ax), ["25%", "75%"]])


def test_a_count_may_lie_outside_its_interval():
    results = replace(panel(), persistence=panel().persistence.assign(lower=0, upper=1))
    first, under, _ = report.plot_persistence(results, top=4).axes
    table = rows(results, "persistence", method="ep", definition="predictive", kind="under")
    assert dict(points(first, "under")) == table["years"].value_counts().to_dict()
    assert names(under) == pairs(table.head(4))
    assert list(points(under, "years")[:, 0]) == list(table["years"].head(4)) and table["years"].iloc[0] > 1
    assert bars(under).tolist() == [[0, 1]] * 4
    tied = table["years"].ge(table["years"].iloc[3]).sum() - 4
    assert f"as often as the last for under-reporting: {tied} pairs." in texts(under.figure)


def test_top_flags_are_the_most_surprising_with_their_bands():
    table = rows(panel(), "flags", year=2023, method="ep", definition="predictive")
    tops = table.query("flag == 'under'").nlargest(5, "pi"), table.query("flag == 'over'").nsmallest(5, "pi")
    for ax, top in zip(report.plot_flags(panel(), year=2023, top=5).axes, tops, strict=True):
        assert names(ax) == pairs(top)
        assert_allclose(points(ax, "pi")[:, 0], top["pi"])
        assert_allclose(bars(ax), top[["pi_lower", "pi_upper"]])


def test_the_matrix_has_exporters_in_its_rows():
    ax = report.plot_pi(panel(), top=15).axes[0]
    order, table = names(ax), rows(panel(), "flags", year=2024, method="ep", definition="predictive")
    matrix = table.pivot(index="exporter", columns="importer", values="pi").loc[order, order]
    assert_allclose(ax.images[0].get_array().filled(np.nan), matrix)
    flagged = table.query("flag == 'under' and exporter in @order and importer in @order")
    assert sorted(f"{order[int(i)]} → {order[int(j)]}" for j, i in points(ax, "under")) == sorted(pairs(flagged))
    assert "15 of 24 countries" in texts(ax.figure)


def test_youdens_point_is_the_best_of_the_roc_curve():
    ax = report.plot_roc(panel()).axes[0]
    table = rows(panel(), "flags", year=2024, method="ep", definition="predictive")
    flows, zeros = table.loc[table["reported"], "pi"], table.loc[~table["reported"], "pi"]
    (x, y), ((fpr, tpr),) = points(ax, "curve").T, points(ax, "youden")
    assert_allclose(np.trapezoid(y, x), mannwhitneyu(flows, zeros).statistic / len(flows) / len(zeros))
    assert_allclose(tpr - fpr, np.max(y - x))


def test_traces_show_iterations_or_chains_with_divergences():
    figure = report.plot_trace(panel(), year=2022, method="ep")
    assert_allclose(figure.axes[-1].lines[0].get_ydata(), panel().traces[2022, "ep"]["loglik"])
    (ax,) = report.plot_trace(as_nuts(panel()), method="nuts", terms="sigma").axes
    assert_allclose([line.get_ydata() for line in ax.lines[:4]], panel().traces[2024, "gibbs"]["sigma"].unstack())
    assert list(ax.lines[4].get_xdata()) == [10]


def test_diagnostics_show_the_samplers_limits_and_nuts_records():
    results = as_nuts(panel())
    results = replace(results, about=results.about | {"limits": {"ess": 123, "r_hat": 1.23}})
    ess, r_hat, divergences, energy = report.plot_diagnostics(results).axes
    assert_allclose(points(ess, "ess")[:, 0], rows(results, "coefficients", method="nuts")["ess"])
    assert_allclose(points(r_hat, "max_r_hat")[:, 0], rows(results, "status", method="nuts")["max_r_hat"])
    assert points(divergences, "divergences").tolist() == [[2022, 1], [2023, 1], [2024, 1]]
    assert 1.5 < float(energy.get_title("left").split()[-1]) < 2.2  # independent energies have a BFMI of 2
    assert (ess.lines[-1].get_xdata()[0], r_hat.lines[-1].get_xdata()[0]) == (123, 1.23)
    assert "ESS of 123 or more and an R-hat of 1.23 or less" in texts(ess.figure)


def test_too_many_tiny_flows_show_in_the_checks_and_the_sizes():
    checks = panel().checks.copy()
    checks.loc[checks["statistic"] == "tiny_flows", ["predicted", "verdict"]] = 99, "predicts too high"
    results = replace(panel(), checks=checks)
    ax = next(ax for ax in report.plot_checks(results).axes if "tiny" in ax.get_title("left"))
    tiny = rows(results, "checks", method="ep", statistic="tiny_flows")
    assert_allclose(points(ax, "misfit"), tiny[["year", "observed"]].to_numpy(float))
    (ax,), sizes = report.plot_sizes(results).axes, rows(results, "sizes", method="ep", year=2024)
    assert "99 predicted" in ax.get_title("left") and "predicts too many" in ax.get_title("left")
    assert_allclose(ax.patches[0].get_data().values, sizes["observed"])
    assert_allclose(np.log(ax.patches[0].get_data().edges[:-1]), sizes["left"])
    assert_allclose(points(ax, "predicted")[:, 1], sizes["predicted"])


def test_calibration():
    left, right = report.plot_calibration(panel(), definition="paper").axes
    table = rows(panel(), "calibration", year=2024, method="ep", definition="paper")
    assert_allclose(points(left, "observed"), table[["pi", "observed"]])
    assert [bar.get_height() for bar in right.patches] == list(table["dyads"])


def test_power_puts_each_rule_at_its_recall_and_precision():
    summary = pd.DataFrame({"flags": [90, 20], "tpr": [0.8, 0.3], "fdr": [0.7, 0.1]}, ["paper", "fdr=0.1"])
    summary = summary.assign(tpr_se=np.nan, fdr_se=np.nan, converged=[True, False])
    curves = pd.DataFrame({"ranking": "paper", "recall": [0.5, 1], "precision": [0.6, 0.2], "lower": 0, "upper": 1})
    (ax,) = report.plot_power(Power(summary, pd.DataFrame({"run": [0, 0]}), curves)).axes
    assert_allclose(points(ax, "paper"), [[0.5, 0.6], [1, 0.2]])
    assert_allclose([*points(ax, "rule paper"), *points(ax, "rule fdr=0.1")], [[0.8, 0.3], [0.3, 0.9]])
    assert "did not converge, for the rules fdr=0.1" in texts(ax.figure)
