"""A model's data, under the names that statsmodels gives them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from isomodels._design import Design
from isomodels._families.statsmodels_form import as_statsmodels
from isomodels._types import Floats


class ModelData:
    """The frame that a model was given, and the labels of the rows that it kept."""

    def __init__(self, design: Design) -> None:
        self._design = design

    @property
    def frame(self) -> pd.DataFrame:
        """A pandas copy of the data, with the rows that were dropped too.

        A loaded model has only the columns that it uses.
        """
        return self._design.frame()

    @property
    def row_labels(self) -> pd.Index[Any]:
        """The labels of the kept rows."""
        return self._design.index.copy()


class HoldsData:
    """The attributes by which other functions of statsmodels read a model. Each is a copy."""

    _design: Design

    @property
    def endog(self) -> Floats:
        """The response on the kept rows. Successes and failures become a proportion."""
        return self._design.endog.copy()

    @property
    def exog(self) -> Floats:
        """The linear columns on the kept rows. Shape terms are not among them."""
        return self._design.exog.copy(order="K")

    @property
    def formula(self) -> str | None:
        """The formula, with its shape terms; None for a model of arrays."""
        return self._design.formula

    @property
    def family(self) -> Any:
        """The statsmodels family with this model's link and variance function."""
        return as_statsmodels(self._design.family)

    @property
    def data(self) -> ModelData:
        """The model's `frame`, and the `row_labels` of the rows that it kept."""
        return ModelData(self._design)
