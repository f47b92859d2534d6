"""The kinds of row by name."""

from censar.models.directed import Directed
from censar.models.rows import Places, Rows
from censar.models.undirected import Undirected

KINDS: dict[str, type[Rows]] = {each.kind: each for each in (Directed, Undirected, Places)}
BUILT_IN_EFFECTS = tuple(effect for each in KINDS.values() for effect in each.effects)
