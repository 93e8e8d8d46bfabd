"""A saved file holds only what its model uses, and is still that model."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from designs import simulated

import isomodels as im

SALARY = 987654.321


@pytest.fixture
def data():
    return simulated(n=40).assign(private_name="private text", private_pay=SALARY)


def saved_and_loaded(res, folder, **variables):
    """Check that a fit's file holds nothing private, and return the model in it."""
    res.save(folder / "fit")
    with zipfile.ZipFile(folder / "fit") as archive:
        content = b"".join(archive.read(name) for name in archive.namelist())
    for secret in (b"private", "private".encode("utf-32-le"), np.float64(SALARY).tobytes()):
        assert secret not in content
    assert str(SALARY).encode() not in content
    again = im.load(folder / "fit", eval_env=variables)
    pd.testing.assert_series_equal(again.params, res.params)
    pd.testing.assert_series_equal(again.bse, res.bse)
    assert again.fittedvalues.index.tolist() == res.fittedvalues.index.tolist()
    return again


def product(frame):
    return frame.x1 * frame.x2


@pytest.mark.parametrize(
    "term",
    [
        "d['x1']",
        "np.exp(d.x1)",
        "d[column]",
        "d[['x1', 'x2']]",
        "I(d.loc[:, 'x1'])",
        "I(d.iloc[:, 2])",
        "I(d.eval('x1 * x2'))",
        "product(d)",
        "iso(d.x1)",
        "C(d.g)",
    ],
)
def test_the_other_columns_of_a_frame_that_the_formula_names(data, tmp_path, term):
    frame = data[["private_pay", "g", "x1", "private_name", "x2"]]
    variables = {"d": frame, "column": "x1", "product": product}
    res = im.isoreg(f"y ~ {term} + iso(w)", data, eval_env=variables).fit()
    again = saved_and_loaded(res, tmp_path, product=product)
    new = {"d": frame[::-1].reset_index(drop=True), "w": data.w}
    pd.testing.assert_series_equal(again.predict(new), res.predict(new))


def test_a_column_that_could_not_be_saved_is_no_obstacle(data, tmp_path):
    frame = data.assign(private_object=object())
    saved_and_loaded(im.isoreg("y ~ d['x1'] + iso(w)", data, eval_env={"d": frame}).fit(), tmp_path)


def test_the_gaps_of_an_unused_column_change_nothing(data, tmp_path):
    data.loc[3, "private_pay"] = np.nan
    saved_and_loaded(im.isoreg("y ~ d['x1'] + iso(w)", data, eval_env={"d": data}).fit(), tmp_path)


def test_the_other_columns_of_a_matrix(data, tmp_path):
    matrix = data[["private_pay", "x1", "private_pay", "x2"]].to_numpy()
    res = im.isoreg("y ~ I(X[:, 1] * X[:, 3]) + iso(w)", data, eval_env={"X": matrix}).fit()
    saved_and_loaded(res, tmp_path)


@pytest.mark.parametrize(
    "term",
    [
        "I(x1 > settings['cuts']['low'])",
        "I(x1 > row.low)",
        "I(g.map(lookup['rate']))",
        "I(g.map(lookup.rate))",
        "iso(g, order=settings[key])",
    ],
)
def test_the_other_entries_of_a_dict_or_a_lookup_table(data, tmp_path, term):
    variables = {
        "settings": {"cuts": {"low": 0, "private": 1}, "order": list("abc"), "pay": SALARY},
        "row": pd.Series({"low": 0.0, "private": SALARY}),
        "lookup": pd.DataFrame({"rate": [1, 2, 4, 8], "private": SALARY}, index=list("abcd")),
        "key": "order",
    }
    res = im.isoreg(f"y ~ {term} + iso(w)", data, eval_env=variables).fit()
    pd.testing.assert_series_equal(saved_and_loaded(res, tmp_path).predict(data), res.predict(data))


def test_a_lookup_keeps_the_entries_that_only_new_rows_need(data, tmp_path):
    rates = {"a": 1, "b": 2, "c": 4, "d": 8}
    res = im.isoreg("y ~ I(g.map(rates)) + iso(w)", data, eval_env={"rates": rates}).fit()
    new = {"g": "d", "w": 0.0}
    assert saved_and_loaded(res, tmp_path).predict(new).item() == res.predict(new).item()


@pytest.mark.parametrize("model", [im.isoreg, im.single_index])
def test_the_names_of_unused_columns(data, tmp_path, model):
    res = model("y ~ x1 + np.exp(w)", data).fit(
        cov_type="HC1" if model == im.isoreg else "sandwich"
    )
    saved_and_loaded(res, tmp_path)


def test_a_dot_still_stands_for_its_columns(data, tmp_path):
    res = im.isoreg("y ~ . - w + iso(w)", data[["x2", "y", "w", "x1"]]).fit()
    assert saved_and_loaded(res, tmp_path).params.index.tolist() == ["Intercept", "x2", "x1"]


@pytest.mark.parametrize(
    "make_index",
    [
        pd.Index,
        pd.CategoricalIndex,
        lambda labels: pd.MultiIndex.from_arrays([pd.Categorical(labels), range(len(labels))]),
        lambda labels: pd.Index([label[:9] for label in labels]),
    ],
)
@pytest.mark.parametrize("cut_first", [False, True])
def test_the_labels_and_categories_of_other_rows(data, tmp_path, make_index, cut_first):
    chosen = np.arange(40) % 4 > 0
    labels = [f"{'employee' if keep else 'private'} {row}" for row, keep in enumerate(chosen)]
    data["g"] = pd.Categorical(data.g.where(chosen, "private level"))
    data = data.set_axis(make_index(labels))
    data, subset = (data[chosen], None) if cut_first else (data, chosen)
    res = im.isoreg("y ~ x1 + g + iso(w)", data, subset=subset).fit()
    again = saved_and_loaded(res, tmp_path)
    # Clusters still line up with the rows, by label or by position.
    expected = res.model.fit("cluster", {"groups": "firm"}).bse
    shuffled = data.firm[::-1] if data.index.is_unique else data.firm
    for groups in (data.firm, shuffled, data.firm.to_numpy()):
        pd.testing.assert_series_equal(again.model.fit("cluster", {"groups": groups}).bse, expected)


@pytest.mark.parametrize("term", ["iso(grade)", "I(grade > 'fair')", "I(grade.cat.codes)"])
def test_an_empty_category_stays_where_its_rank_matters(data, tmp_path, term):
    grades = data.g.map({"a": "poor", "b": "good", "c": "best"})
    data["grade"] = pd.Categorical(grades, ["poor", "fair", "good", "best"], ordered=True)
    res = im.isoreg(f"y ~ {term} + iso(w)", data).fit()
    new = {"grade": "fair", "w": 0.0}
    assert saved_and_loaded(res, tmp_path).predict(new).item() == res.predict(new).item()
