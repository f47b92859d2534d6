"""PSIS-LOO's terms, where ArviZ alone has none."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import log_ndtr

from censar.inference.compat import inference_data, pointwise_loo


def test_a_flow_that_is_all_but_certain_has_a_term_of_loo():
    rng = np.random.default_rng(1)
    scores = rng.normal([0, 14, 16, 18, 20], [0.1, 3, 3, 3, 3], (1, 400, 5))
    loglik = log_ndtr(scores)
    groups = {"posterior": scores, "log_likelihood": loglik}
    idata = inference_data({name: xr.Dataset({"y": (("chain", "draw", "row"), each)}) for name, each in groups.items()})
    terms, k, parameters = pointwise_loo(idata)
    np.testing.assert_allclose(terms, -np.log(np.exp(-loglik[0]).mean(axis=0)), atol=1e-3)
    assert k[0] < 0.7
    assert parameters == pytest.approx(loglik[0].var(axis=0).sum(), rel=0.1)
