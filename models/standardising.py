"""Row-standardised weights, under which a lag is a mean over neighbours."""

import numpy as np
from scipy import sparse

ROW_SUM_TOLERANCE = 1e-6


def is_standardised(W: sparse.csr_array) -> bool:
    """Say whether every row that has a neighbour sums to 1."""
    sums = W.sum(axis=1)
    return bool(np.allclose(sums[sums > 0], 1, rtol=0, atol=ROW_SUM_TOLERANCE))


def standardised(W: sparse.csr_array) -> sparse.csr_array:
    """Divide each row by its sum. A row without neighbours stays empty."""
    sums = W.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ W)
