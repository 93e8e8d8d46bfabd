"""Designs survive pickling, and saving without pickle."""

import datetime as dt
import io
import json
import pickle
from decimal import Decimal
from math import erf

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from isomodels._design import build_design, design_from_arrays, design_from_record, design_to_record


def cube(values):
    return values**3


def through_record(design, context=None):
    meta, arrays = design_to_record(design)
    file = io.BytesIO()
    np.savez(file, **arrays)
    file.seek(0)
    with np.load(file, allow_pickle=False) as saved:
        meta = json.loads(json.dumps(meta, allow_nan=False))
        rebuilt, unchanged = design_from_record(meta, dict(saved), context or {})
    assert unchanged
    return rebuilt


def through_pickle(design):
    return pickle.loads(pickle.dumps(design))


def assert_same_rows(first, second):
    assert_array_equal(first.exog, second.exog)
    assert_array_equal(first.offset, second.offset)
    pd.testing.assert_index_equal(first.index, second.index, exact=True)
    for one, other in zip(first.points, second.points, strict=True):
        assert_array_equal(one.columns, other.columns, strict=True)
        assert_array_equal(one.group, other.group)


@pytest.mark.parametrize("copy", [through_record, through_pickle])
def test_every_member_survives(frame, copy):
    frame["day"] = frame.day.dt.tz_localize("America/New_York")
    frame["band"] = pd.cut(frame.z, [-9, 0, 1, 9])
    frame["big"] = pd.array([None, *range(2**60, 2**60 + 59)], dtype="Int64")
    frame.loc[1, "g"] = None
    context = {"numpy": np, "cube": cube, "ln": np.log, "erf": erf, "knots": np.array([0.0])}
    context |= {
        "levels": ("q", "p"),
        "top": dt.datetime(2021, 1, 1),
        "codes": {"p": 1, "q": np.inf},
    }
    design = build_design(
        "k ~ center(x) + bs(z, knots=knots) + poly(w, 2) + C(g, Sum) + cube(x) + ln(pos)"
        " + x.map(erf) + I(1 / h.map(codes)) + iso(numpy.exp(w), by=g) + iso(day, peak=top)"
        " + iso(band) + iso(big) + iso(h, order=levels, link='log')",
        frame,
        context=context,
        exposure="pos",
        weights=frame.pos,
        freq_weights="k",
        subset=frame.index < 55,
    )
    again = copy(design)
    for name in ("formula", "endog_name", "exog_names", "linear_terms", "family", "terms"):
        assert getattr(again, name) == getattr(design, name)
    for name in ("endog", "weights", "freq_weights", "n_missing"):
        assert_array_equal(getattr(again, name), getattr(design, name))
    assert_same_rows(again, design)
    assert_same_rows(again.new_rows(frame[:5]), design.new_rows(frame[:5]))
    assert_array_equal(again.groups(frame.h), design.groups("h"))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(9, 0, -3, name="row"),
        pd.Index(["a", "a", "c"]),
        pd.Index([1, "b", (2, 3.5)], dtype=object),
        pd.Index([dt.date(2020, 1, 1), Decimal("1.5"), None]),
        pd.Index([1, None, 3], dtype="Int32"),
        pd.Index(["a", None, "c"], dtype="string"),
        pd.date_range("2020", periods=3, tz="UTC"),
        pd.date_range("2020", periods=3, tz=dt.timezone(dt.timedelta(hours=2))),
        pd.period_range("2020Q1", periods=3, freq="Q"),
        pd.to_timedelta([1, 2, 5], unit="s"),
        pd.interval_range(0, 3),
        pd.CategoricalIndex(["b", "a", "b"], ["b", "a"], ordered=True),
        pd.MultiIndex.from_arrays(
            [["a", "a", None], pd.date_range("2020", periods=3)], names=["i", 0]
        ),
    ],
)
def test_index_labels_survive(index):
    design = design_from_arrays(pd.Series([1, 2, 4], index), None, iso=[1, 2, 3])
    pd.testing.assert_index_equal(through_record(design).index, index, exact=True)


def test_record_holds_only_the_columns_in_use(frame):
    design = build_design("y ~ x", frame, context={"secret": "token"})
    assert "token" not in json.dumps(design_to_record(design)[0])
    assert list(design_to_record(design)[0]["columns"]) == ["y", "x"]
    with pytest.raises(ValueError, match="no longer has the frame"):
        through_record(design).groups("g")


def test_a_loaded_design_finds_clusters_in_a_column_that_it_uses():
    data = pd.DataFrame({"y": [1, 2, None, 4, 3, 7, 5], "g": list("abacbcc"), "n": range(1, 8)})
    design = build_design("y ~ g", data, context={}, weights="n", subset=data.n < 7)
    loaded = through_record(design)
    assert loaded.groups("g")[0].tolist() == [0, 1, 2, 1, 2]
    assert loaded.align("n", "time").tolist() == [1, 2, 4, 5, 6]


def test_a_local_function_must_be_supplied_unchanged(frame):
    context = {"twice": lambda values: 2 * values}
    design = build_design("y ~ twice(x)", frame, context=context)
    assert_same_rows(through_record(design, context), design)
    with pytest.raises(ValueError, match="needs 'twice'"):
        through_record(design)
    with pytest.raises(ValueError, match="Has 'twice' changed"):
        through_record(design, {"twice": cube})


def test_damaged_record(frame):
    meta, _ = design_to_record(build_design("y ~ x", frame, context={}))
    with pytest.raises(ValueError, match="damaged"):
        design_from_record(meta, {}, {})
