"""The link, predictions, the summary and storage."""

import pickle

import numpy as np
import pandas as pd
import pytest

import isomodels as im


@pytest.fixture(scope="module", params=["y", "event"])
def response(request):
    return request.param


@pytest.fixture(scope="module", params=[True, False])
def fit(request, response, data):
    formula = f"{response} ~ a + np.log(b + 5) + g"
    return im.single_index(formula, data, increasing=request.param).fit(n_boot=19)


def test_the_link_of_the_index_is_the_prediction(fit, data):
    np.testing.assert_array_equal(fit.predict(data), fit.fittedvalues)
    for rows in (data, data.assign(a=3 * data["a"])):
        index = fit.predict(rows, which="linear")
        for how in ("step", "linear"):
            np.testing.assert_allclose(
                fit.link_function(index, interpolation=how),
                fit.predict(rows, interpolation=how),
                atol=1e-7,
            )


def test_the_index_is_the_columns_times_params(res, data):
    np.testing.assert_allclose(res.predict(which="linear"), data[["a", "b", "c"]] @ res.params)
    np.testing.assert_allclose(res.resid, data["y"] - res.fittedvalues)


def test_prediction_intervals_widen_those_of_the_link(fit, response, data):
    frame = fit.get_prediction(data[:4]).summary_frame().to_numpy()
    link = fit.link_function.conf_int(fit.predict(data[:4], which="linear")).to_numpy()
    joint = fit.get_prediction(data[:4]).summary_frame(joint=True).to_numpy()
    np.testing.assert_allclose(frame[:, 0], link[:, 0], atol=1e-7)
    nested = np.column_stack(
        [joint[:, 1], frame[:, 1], link[:, [1, 0, 2]], frame[:, 2], joint[:, 2]]
    )
    assert (np.diff(nested) > -1e-7).all()
    assert (np.diff(frame[:, 1:]) > np.diff(link[:, 1:])).any()
    assert response == "y" or ((nested >= 0) & (nested <= 1)).all()


def test_missing_and_distant_rows(res):
    new = pd.DataFrame({"a": [0, np.nan, 50], "b": 3, "c": 0}, index=list("pqr"))
    assert res.predict(new).isna().to_dict() == {"p": False, "q": True, "r": False}
    assert res.predict(new)["r"] == res.fittedvalues.max()
    assert res.predict(new, out_of_bounds="nan").isna().tolist() == [False, True, True]
    assert res.predict(out_of_bounds="raise").notna().all()
    frame = res.get_prediction(new).summary_frame()
    assert frame.loc["q"].isna().all()
    assert frame.loc["r", "mean_ci_upper"] == np.inf
    with pytest.raises(ValueError, match="outside the fitted range"):
        res.predict(new, out_of_bounds="raise")


def test_the_summary_says_what_was_chosen(res):
    text = str(res.summary())
    for part in ("bootstrap (49)", "score", "increasing", f"{res.params['a']:.4f}", "unit length"):
        assert part in text
    assert res.tidy(method="el")["pvalue"][2] == res.el_test("c = 0").pvalue
    assert "too small" in res.model.fit(cov_type="sandwich").summary().extra_txt


def test_saved_and_pickled_results_behave_as_the_original(fit, data, tmp_path):
    fit.save(tmp_path / "model")
    fit.link_function(0)
    for again in (im.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        assert str(again.summary()) == str(fit.summary())
        assert again.tidy().equals(fit.tidy())
        assert again.predict(data[::-1]).equals(fit.predict(data[::-1]))
        assert again.el_test("a = 0") == fit.el_test("a = 0")
        assert again.link_function.conf_int(0).equals(fit.link_function.conf_int(0))
