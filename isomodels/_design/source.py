"""Everything that a design is computed from, which is also what a saved design holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from isomodels._families.base import Family
from isomodels._families.choice import find_family
from isomodels._formula.parsing import read_formula
from isomodels._formula.scope import Constants
from isomodels._formula.syntax import Formula
from isomodels._frames.columns import Series
from isomodels._frames.table import Selection
from isomodels._storage.codec import Arrays, Decoder, Encoder


@dataclass(frozen=True, eq=False)
class Source:
    """A formula and its inputs on the rows of the subset, missing values included."""

    formula: Formula
    rows: Selection
    columns: dict[str, Any]
    constants: Constants
    # The options with a value for each row, such as weights and offset, that were given...
    extras: dict[str, Series]
    # ...and the column's name for each that was given as one.
    extra_names: dict[str, str]
    family: Family
    # Whether another part of the model carries the level. Saved files call it "index_model".
    absorb_intercept: bool
    # Whether to read the formula with the first release's faults, to recognise its saved files.
    as_released: bool = False

    def to_record(self) -> tuple[dict[str, Any], Arrays]:
        """Return a description that JSON can hold, and the arrays that it names."""
        encoder = Encoder()
        rows = (self.rows.index, self.rows.labelled, self.rows.positions)
        meta = {
            "formula": self.formula.recipe,
            "rows": encoder.encode_data(rows, "the data's index"),
            "columns": {
                name: encoder.encode_data(data, name) for name, data in self.columns.items()
            },
            "constants": {
                name: encoder.encode_variable(value) for name, value in self.constants.items()
            },
            "extras": {name: encoder.encode_data(data, name) for name, data in self.extras.items()},
            "extra_names": self.extra_names,
            "family": self.family.name,
            "link": self.family.link_name,
            "family_settings": self.family.chosen_settings,
            "index_model": self.absorb_intercept,
        }
        return meta, encoder.arrays

    @classmethod
    def from_record(
        cls, meta: Mapping[str, Any], arrays: Mapping[str, Any], context: Mapping[str, Any]
    ) -> Source:
        """Undo `to_record`. The caller's functions come from `context` or from their modules."""
        decoder = Decoder(arrays, context)
        constants = {
            name: decoder.decode_variable(item, name) for name, item in meta["constants"].items()
        }
        return cls(
            formula=read_formula(meta["formula"]),
            rows=Selection(*decoder.decode(meta["rows"])),
            columns={name: decoder.decode(item) for name, item in meta["columns"].items()},
            constants=Constants(constants),
            extras={name: decoder.decode(item) for name, item in meta["extras"].items()},
            extra_names=dict(meta["extra_names"]),
            family=find_family(meta["family"], meta["link"], meta.get("family_settings", {})),
            absorb_intercept=meta["index_model"],
        )
