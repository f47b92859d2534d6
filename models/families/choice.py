"""The families by name."""

from censar.models.families.contract import Family
from censar.models.families.hurdle import Hurdle
from censar.models.families.probit import Probit
from censar.models.families.tobit import Tobit

FAMILIES: dict[str, type[Family]] = {"tobit": Tobit, "probit": Probit, "hurdle": Hurdle}
