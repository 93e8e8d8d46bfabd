"""What every kind of model shares: a design, and the columns' coordinates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from isomodels._design import Design
from isomodels._errors import ReadableErrors
from isomodels._linalg.whitening import CollinearError, Coordinates, find_coordinates
from isomodels._results.base import Results
from isomodels._types import Floats


class Model(ReadableErrors, ABC):
    """A formula, or arrays, bound to data."""

    _design: Design
    _TAKES_EFFECTS: ClassVar[bool] = False
    _TAKES_INSTRUMENTS: ClassVar[bool] = False

    @classmethod
    def _from_design(cls, design: Design) -> Self:
        model = cls.__new__(cls)
        model._bind(design)
        return model

    def _bind(self, design: Design) -> None:
        """Take the design, and check whatever needs no fit."""
        if design.effects is not None and not self._TAKES_EFFECTS:
            raise ValueError(
                f"Only isoreg can absorb the effects of {design.effects.names} after '|'. Write "
                "them as dummies, with C(), or in a Cox model use strata=."
            )
        if design.instruments is not None and not self._TAKES_INSTRUMENTS:
            raise ValueError(
                f"{design.quoted(list(design.instruments.endogenous))} can't be instrumented in "
                "this kind of model. Instruments are for Gaussian models in isoreg."
            )
        self._design = design

    @abstractmethod
    def _restore(
        self, meta: Mapping[str, Any], arrays: Mapping[str, Any], *, same_design: bool
    ) -> Results:
        """Return the results whose `_record` this is.

        `same_design` is false if the formula no longer gives the columns that were fitted.
        """

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._design.formula or self._design.endog_name}>"

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._design.endog_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the linear columns."""
        return list(self._design.exog_names)

    def _find_coordinates(self, exog: Floats, weight: Floats, *, free_level: bool) -> Coordinates:
        """Whiten the columns, or name those that are collinear."""
        try:
            return find_coordinates(exog, weight, free_level=free_level)
        except CollinearError as error:
            names = self._design.quoted(error.columns)
            if len(error.columns) == 1:
                problem = f"{names} is zero on every fitted row. Drop it."
            elif not np.ptp(exog[:, error.columns], axis=0).any():
                # Dropping the rows with gaps can do this to a column that varies in the frame.
                # The intercept, if there is one, comes first.
                name = self._design.quoted(error.columns[-1:])
                problem = f"{name} has the same value on every fitted row. Drop it."
            else:
                problem = f"the columns {names} are collinear on the fitted rows. Drop one."
            raise ValueError(f"The model is not identified: {problem}") from None
