"""The factorisation of a user's weights: its order, its cost, its failures, and their largest eigenvalue."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import censar
from censar.models.rows import Rows
from censar.models.structures import factorising
from censar.models.structures.contract import standardised
from censar.models.structures.sparse import Sparse

NO_MEMORY = "SUPERLU_MALLOC fails for buf in intCalloc()"


def matrix(origin, target, n, weight=1.0):
    return sparse.csr_array((weight * np.ones(len(origin)), (origin, target)), (n, n))


def star(n):
    spokes = matrix(np.arange(1, n), np.zeros(n - 1, int), n)
    return spokes + spokes.T


def path(n, forwards=1.0, backwards=1.0):
    step = matrix(np.arange(n - 1), np.arange(1, n), n)
    return forwards * step + backwards * step.T


def grid(side):
    return sparse.csr_array(sparse.kronsum(path(side), path(side)))


def random_links(n, each=5):
    origin = np.repeat(np.arange(n), each)
    return matrix(origin, (origin + np.random.default_rng(0).integers(1, n, len(origin))) % n, n)


def structure(W):
    return Sparse(Rows.places(tuple(map(str, range(W.shape[0])))), (), {"w": sparse.csr_array(W)})


def model(W, standardise=True):
    links = W.tocoo()
    table = pd.DataFrame({"from": links.row, "to": links.col, "weight": links.data})
    x, y = np.random.default_rng(1).normal(size=(2, W.shape[0]))
    places = pd.DataFrame({"id": range(len(x)), "x": x, "y": np.exp(y)})
    return censar.Model("y ~ x", places, unit="id", weights={"w": censar.read_weights(table, standardise=standardise)})


def out_of_memory(*arguments, **settings):
    raise RuntimeError(NO_MEMORY)


def test_a_lack_of_memory_is_not_the_edge_of_the_region(monkeypatch):
    monkeypatch.setattr(factorising, "splu", out_of_memory)
    with pytest.raises(MemoryError, match="SUPERLU_MALLOC"):
        structure(path(10)).logdet(np.array([0.3]))


def test_a_zero_pivot_is_the_edge_of_the_region():
    assert structure(path(2)).logdet(np.array([1.0])) == -np.inf


def test_a_lack_of_memory_inside_the_gibbs_kernel_ends_the_fit(monkeypatch):
    from censar.inference.sample.augmentation import Sampler

    sampler = Sampler(model(grid(6)).specification.problems[0])
    rng = np.random.default_rng(0)
    chain = sampler.start(rng)
    monkeypatch.setattr(factorising, "splu", out_of_memory)
    with pytest.raises(MemoryError):
        sampler.advance(chain, 10, rng)


def test_a_hub_is_kept_from_the_search_for_an_order(monkeypatch):
    n = 2000
    most_links = []

    def recording(dominant, **settings):
        most_links.append(np.diff(dominant.indptr).max())
        return sparse.linalg.spilu(dominant, **settings)

    monkeypatch.setattr(factorising, "spilu", recording)
    hub = structure(standardised(star(n)))
    assert hub.logdet(np.array([0.5])) == pytest.approx(np.log(1 - 0.5**2))
    assert most_links == [1]
    assert hub._factorised(np.array([0.5])).U.nnz < 2 * n


@pytest.mark.parametrize("W", [grid(30), random_links(600), star(900) + path(900)], ids=["grid", "random", "hub"])
def test_the_estimated_cost_is_near_that_of_the_factors(monkeypatch, W):
    monkeypatch.setattr(factorising, "HEAVY", 0)
    both_ways = structure(standardised(W + W.T))
    below_diagonal = np.diff(both_ways._factorised(np.array([0.5])).L.indptr) - 1
    cost = both_ways.heavy_cost()
    assert cost.entries == pytest.approx(2 * below_diagonal.sum() + W.shape[0], rel=0.15)
    assert cost.multiplications == pytest.approx(below_diagonal @ below_diagonal, rel=0.3)


def test_random_links_get_a_warning_before_any_factorisation(monkeypatch):
    monkeypatch.setattr(factorising, "splu", out_of_memory)
    with pytest.warns(censar.FitWarning, match="'w' will make a fit slow"):
        firms = model(random_links(5000))
    assert "multiplications" in firms.notes[-1]


def test_a_map_of_more_places_gets_none():
    with warnings.catch_warnings():
        warnings.simplefilter("error", censar.FitWarning)
        assert "slow" not in " ".join(model(grid(80)).notes)


@pytest.mark.parametrize("files", [["lucas_weights.csv"], [f"paris_weights_{name}.csv.gz" for name in "dow"]])
def test_lucas_and_paris_are_not_heavy(shared, files):
    W = sum(censar.read_weights(shared / "reference" / "weights" / file).W for file in files)
    assert structure(W).heavy_cost() is None


RING_WEIGHTS = np.random.default_rng(2).uniform(0.2, 3, 300)
EIGENVALUES = {
    "hub": (star(10_000), np.sqrt(9999)),
    "path": (path(500), 2 * np.cos(np.pi / 501)),
    "uneven path": (path(120, 2, 0.5), 2 * np.cos(np.pi / 121)),
    "one-way ring": (matrix(range(300), np.roll(range(300), 1), 300, RING_WEIGHTS), RING_WEIGHTS.prod() ** (1 / 300)),
    "two groups": (sparse.block_diag([star(17), grid(12)]), 4.0),
    "a chain that ends in a pair": (path(100, 5, 0) + matrix([99], [98], 100, 0.2), 1.0),
}


@pytest.mark.parametrize(("W", "eigenvalue"), EIGENVALUES.values(), ids=EIGENVALUES)
def test_the_prior_reaches_one_over_the_largest_eigenvalue(W, eigenvalue):
    prior = model(W, standardise=False).priors["rho_w"]
    assert prior.parameters["upper"] == pytest.approx(1 / eigenvalue, rel=1e-7)


def test_without_a_cycle_the_prior_reaches_one_over_the_mean_row_sum():
    predecessors = sparse.csr_array(sparse.eye_array(120, k=-1) + sparse.eye_array(120, k=-2))
    prior = model(predecessors, standardise=False).priors["rho_w"]
    assert prior.parameters["upper"] == pytest.approx(120 / 237)
