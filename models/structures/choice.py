"""The quickest structure for some rows and effects."""

from collections.abc import Mapping

from scipy import sparse

from censar.models.directed import Directed
from censar.models.rows import Rows
from censar.models.structures.complete import Complete
from censar.models.structures.contract import Structure
from censar.models.structures.incomplete import Incomplete
from censar.models.structures.sparse import Sparse
from censar.models.structures.undirected import Partners
from censar.models.undirected import Undirected


def structure_for(rows: Rows, built_in: tuple[str, ...], weights: Mapping[str, sparse.csr_array]) -> Structure:
    """Return the structure with the ``built_in`` effects, followed by one for each of a user's ``weights``."""
    if isinstance(rows, Directed) and not weights:
        return Complete(rows, built_in) if rows.are_complete else Incomplete(rows, built_in)
    if isinstance(rows, Undirected) and built_in and not weights:
        return Partners(rows)
    return Sparse(rows, built_in, dict(weights))
