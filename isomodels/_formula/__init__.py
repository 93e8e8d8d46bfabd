"""Text and a frame  ->  a Design: plain arrays, and the means to compute them for new rows."""

from isomodels._formula.arrays import design_from_arrays
from isomodels._formula.build import build_design, design_from_record
from isomodels._formula.design import Design, Rows
from isomodels._formula.linear import MAX_CELLS
from isomodels._formula.scope import capture_context
from isomodels._formula.terms import Term
from isomodels._formula.variables import Variable

__all__ = [
    "MAX_CELLS",
    "Design",
    "Rows",
    "Term",
    "Variable",
    "build_design",
    "capture_context",
    "design_from_arrays",
    "design_from_record",
]
