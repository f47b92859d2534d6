"""SciPy's SuperLU leaks, and can spoil the exit status, if its factors outlive the thread that made them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse.linalg import SuperLU

from tests.support.structures import operator, random_structure


def holds_factors(structure):
    kept = [value for entry in vars(structure).values() if isinstance(entry, tuple) for value in entry]
    return any(isinstance(value, SuperLU) for value in kept)


def test_only_the_main_thread_keeps_its_factors():
    structure, weights = random_structure("places", np.random.default_rng(0), 6, density=0.8)
    rho = np.array([0.2, 0.3])
    with ThreadPoolExecutor(1) as pool:
        value = pool.submit(structure.logdet, rho).result()
    assert value == pytest.approx(np.linalg.slogdet(operator(rho, weights))[1])
    assert not holds_factors(structure)
    structure.logdet(rho / 2)
    assert holds_factors(structure)
