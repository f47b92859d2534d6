"""The stand-in for log|A| against dense algebra."""

import numpy as np
import pytest

from censar.inference.sample import surrogate, surrogate_kernel
from tests.support.structures import operator, random_structure


@pytest.mark.parametrize("delta", [0.3, 0.01, 0.001])
def test_the_parabola_follows_the_determinant_inward_even_from_the_edge(delta):
    structure, weights = random_structure("incomplete", np.random.default_rng(0), 20, density=0.8)
    direction = np.array([0.2, 0.5, 0.3])
    centre = direction * (1 - delta) / (structure.edge(direction) @ direction)
    stand_in = surrogate.local(structure, centre)
    for share in (0.95, 0.9):
        exact = np.linalg.slogdet(operator(share * centre, weights))[1]
        assert surrogate_kernel.logdet(stand_in, share * centre) == pytest.approx(exact, abs=0.1)


def test_the_surrogate_keeps_falling_past_its_barrier():
    structure, _ = random_structure("incomplete", np.random.default_rng(0), 20, density=0.8)
    centre = np.array([0.2, 0.45, 0.25])
    stand_in = surrogate.local(structure, centre)
    on_the_tangent = centre / (stand_in.edge @ centre)
    beyond = surrogate_kernel.logdet(stand_in, 1.01 * on_the_tangent)
    assert beyond < surrogate_kernel.logdet(stand_in, on_the_tangent) - 10
