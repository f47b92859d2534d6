"""The note on a fit at the edge of the region."""

from dataclasses import replace

import numpy as np
import pytest

import censar
from censar.analysis import edge
from censar.data import paper
from tests.support import oracle
from tests.support.models import few_flows


@pytest.mark.parametrize(("errors_away", "noted"), [(1.4, True), (1.6, False)])
def test_the_note_comes_within_one_and_a_half_standard_errors_of_the_sum(errors_away, noted):
    fitted = oracle.small_model(3, n=12).fit("ep").fitted
    covariance = np.eye(7)
    covariance[:3, :3] = 1e-4 * np.array([[4, -1, 0], [-1, 9, -6], [0, -6, 5]])  # the sum's standard error is 0.02
    theta = np.array([0.1, 0.5, 0.4 - 0.02 * errors_away, 0, 0, 0, 1])
    notes = edge.notes(replace(fitted, result=replace(fitted.result, theta=theta, covariance=covariance)))
    assert ["is 0.028 with a standard error of 0.02." in note for note in notes] == [True] * noted


def test_a_real_year_lies_at_the_edge_and_says_so_also_after_loading(shared, tmp_path):
    panel = censar.data.load_paper(shared / "data" / "paper" / paper.FILE)
    fit = censar.Model(paper.FORMULA, panel, year=2014).fit("ep")
    delta = 1 - fit.summary()["estimate"].iloc[:3].sum()
    note, of_errors = fit.notes
    assert of_errors.kind == "errors too small"
    assert "in 2014 lies at the edge" in note and f"is {delta:.2g} with" in note
    fit.save(tmp_path / "fit.nc")
    assert censar.load(tmp_path / "fit.nc").notes == fit.notes and note in repr(fit)


@pytest.mark.parametrize("effects", [oracle.EFFECTS, ()])
def test_a_fit_well_inside_has_no_note(effects):
    assert oracle.small_model(1, n=25, rho=(0.1, 0.1, 0.1), effects=effects).fit("ep").notes == ()


def test_a_wide_standard_error_does_not_put_a_distant_fit_at_the_edge():
    fit = few_flows().fit("ep")
    assert fit.summary()["estimate"].iloc[:3].sum() < 0
    assert "is too uncertain to rule out the edge" in fit.notes[0]
