"""The part of a weight matrix that ties rows together, used without ever being formed."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from isomodels._linalg.span import Span
from isomodels._types import Floats

# The default `gram` expands about this many numbers at a time.
_CHUNK_CELLS = 1_000_000


class Coupling(ABC):
    """The matrix C in H = diag(weight) - C, where both C and H are positive semi-definite."""

    @abstractmethod
    def times(self, columns: Floats) -> Floats:
        """Return C @ columns, for a matrix that has one row for each row of the data."""

    def gram(self, span: Span) -> Floats:
        """Return span.T @ C @ span.

        This takes one pass over the rows for each column of the span. A subclass that knows a
        short factor of C can do it in far fewer.
        """
        n_rows = len(span.x)
        gram, identity, ones = np.empty((span.size, span.size)), np.eye(span.size), np.ones(n_rows)
        step = max(_CHUNK_CELLS // n_rows, 1)
        for start in range(0, span.size, step):
            chunk = slice(start, start + step)
            gram[:, chunk] = span.weighted_sums(self.times(span.apply(identity[:, chunk])), ones)
        return (gram + gram.T) / 2

    def firth_correction(self, span: Span, inverse: Floats) -> Floats | float:
        """Return what each row's term in Firth's score owes to the coupling's own change.

        `inverse` is the covariance of the span's coefficients. By default this is neglected.
        """
        return 0.0

    def rough_gram(self, span: Span) -> Floats:
        """Return `gram`, or a slightly smaller matrix that is cheaper and will do for solving."""
        return self.gram(span)
