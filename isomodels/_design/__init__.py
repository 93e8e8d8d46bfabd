"""A model's data as a `Design` of plain arrays.

The design also keeps what it learnt from the fitted rows, so that it can be built for new ones.
"""

from isomodels._design.arrays import design_from_arrays
from isomodels._design.build import build_design
from isomodels._design.design import Design
from isomodels._design.saving.record import design_from_record, design_to_record
from isomodels._design.saving.spec_record import spec_from_record, spec_to_record
from isomodels._design.spec import DesignSpec, Rows
from isomodels._design.terms import Term
from isomodels._design.variables import Variable
from isomodels._formula.transforms import MAX_CELLS

__all__ = [
    "MAX_CELLS",
    "Design",
    "DesignSpec",
    "Rows",
    "Term",
    "Variable",
    "build_design",
    "design_from_arrays",
    "design_from_record",
    "design_to_record",
    "spec_from_record",
    "spec_to_record",
]
