"""The arrays of a model and of a prediction, from the arguments that `Model` takes."""

from censar.data.design.build import build_design
from censar.data.design.model_options import ModelOptions
from censar.data.design.new_rows import new_rows
from censar.data.design.settings import Settings
from censar.models.specification import Specification


def design_of(formula, data, year=None, **settings):
    return build_design(Settings(ModelOptions(formula, data, **settings)), data, year)


def new_covariates(formula, design, data):
    """Return X and the terms for new data, as a fit of this design would."""
    fitted = Specification((formula,), design.family, design.columns)
    new = new_rows(fitted, [formula], data, None, None, {})
    covariates = new.family.covariates[0]
    return covariates._replace(X=covariates.X[sorted(new.asked)])
