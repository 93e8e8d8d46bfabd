"""`save(data=False)`: what the file still answers, what it refuses, and what it leaves out."""

import json
import pickle
import warnings
import zipfile

import numpy as np
import pandas as pd
import patsy
import pytest
from designs import simulated
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from storage.cases import CASES, assert_same, sample

import isomodels as im
from isomodels._storage.archive import read_record, write_record


@pytest.fixture
def path(tmp_path):
    return tmp_path / "small.isomodel"


def reloaded(res, path, **options):
    res.save(path, data=False)
    return im.load(path, **options)


def outcome(call):
    try:
        with warnings.catch_warnings(action="ignore"):
            return call()
    except ValueError as refusal:
        return f"Refused: {refusal}"


def points_along(curve):
    """Return fitted points, others between them and beyond them, and the same in another order."""
    points = curve.to_frame().drop(columns="estimate").iloc[::3]
    if (first := points.iloc[:, 0]).dtype == float:
        points = pd.concat([points, points.assign(**{first.name: first * 1.1 + 0.003})])
    return points, points.sample(frac=1, random_state=0)


def behaviour(res, original):
    """Return what a file with no rows promises, asked at points that the original fit suggests."""
    data = sample()
    new = pd.concat([data, data.assign(w=data.w * 1.2 + 0.001, v=data.v * 0.97, x1=-data.x1)])
    calls = {
        "repr": lambda: repr(res) + repr(res.model),
        "summary": lambda: res.summary(alpha=0.1).as_text(),
        "tidy": res.tidy,
        "cov": res.cov_params,
        "t": lambda: res.t_test("x1 = 0.2").summary_frame(),
        "F": lambda: res.wald_test(np.eye(len(res.params))[-2:]).pvalue,
        "steps": lambda: res.predict(new),
        "lines": lambda: res.predict(new, interpolation="linear", out_of_bounds="nan"),
        "linear": lambda: res.predict(new, which="linear"),
        "terms": lambda: res.predict(new, which="terms"),
    }
    if hasattr(original, "survival"):
        calls["survival"] = lambda: res.survival(new, [0.1, 0.7, 1.0, 30])
    for name in getattr(original, "fixed_effects", ()):
        calls[name] = lambda name=name: res.fixed_effects[name]
    calls |= {name: lambda name=name: getattr(res, name) for name in original._STATISTICS}
    for name, fitted in getattr(original, "terms", {}).items():
        curve, (start, end) = res.terms[name], points_along(fitted)
        calls["effects"] = res.effects
        calls[name] = lambda c=curve: f"{c!r} {c.increasing}"
        calls[f"{name} contrasts"] = lambda c=curve, a=start, b=end: c.contrast(a, b)
        at = start.iloc[0, 0]
        calls[f"{name} band"] = lambda c=curve, at=at: c.band(reference=at, simultaneous=True)
        if not fitted._level.any():
            calls[f"{name} values"] = lambda c=curve, a=start: c.conf_int(a, method="wald")
    return {name: outcome(call) for name, call in calls.items()}


@pytest.mark.parametrize("name", CASES)
def test_it_answers_as_the_fit_does(name, path):
    res = outcome(CASES[name])
    loaded = reloaded(res, path)
    assert isinstance(loaded, type(res))
    assert isinstance(loaded.model, type(res.model))
    expected = behaviour(res, res)
    assert not any(isinstance(expected[key], str) for key in ("tidy", "steps", "lines"))
    assert_same(behaviour(pickle.loads(pickle.dumps(loaded)), res), expected, rtol=1e-8)


def test_the_cases_include_infinite_ends_and_recessions():
    fit = outcome(CASES["recessions"])._fitted.estimate.fit
    assert fit.recessions
    assert any(ends.any() for ends in fit.infinite_ends)


NEEDING_ROWS = {
    "gaussian identity": "resid; fittedvalues; predict(); lr_test('x1 = 0'); el_test('x1 = 0'); "
    "get_margeff(); "
    "conf_int(method='bootstrap'); summary(method='el'); summary(term_tests=True); anova(); "
    "test_term('iso(w)', method='score'); plot(); plot_diagnostics(); get_influence(); "
    "get_robustcov_results(); get_prediction(new).summary_frame(); get_prediction(new).se_mean; "
    "terms['iso(w)'].conf_int(0); terms['iso(w)'].band(); inverse_predict(0); resid_pearson; "
    "model.fit(); model.endog; model.exog; model.data.frame",
    "cox strata": "resid; predict(); ph_test(); lr_test('x1 = 0'); plot(); model.fit()",
    "ordinal": "resid; fittedvalues; get_margeff(); get_prediction(new).summary_frame(); plot()",
    "instruments": "ar_test('x1 = 0'); overid_test(); conf_int(method='ar'); model.fit()",
    "index": "resid; fittedvalues; predict(); el_test('x1 = 0'); get_margeff(); link_function; "
    "conf_int(method='bootstrap'); summary(method='el'); plot(); get_prediction(new); model.fit()",
}


@pytest.mark.parametrize("name", NEEDING_ROWS)
def test_what_needs_the_rows_says_so(name, path):
    res = CASES[name]()
    names = {"res": reloaded(res, path), "new": sample()[:2]}
    for call in NEEDING_ROWS[name].split("; "):
        with pytest.raises(ValueError, match=r"needs the fitted rows.*data=False"):
            eval(f"res.{call}", names)


def test_it_goes_into_tables_and_saves_again(path):
    res = CASES["cluster"]()
    loaded = reloaded(res, path)
    tables = (summary_col([fit.with_effects()]).as_text() for fit in (res, loaded))
    assert next(tables) == next(tables)
    assert loaded.summary2().as_text() == res.summary2().as_text()
    assert (loaded.model.formula, loaded.pseudo_rsquared()) == (
        res.model.formula,
        res.pseudo_rsquared(),
    )
    before = path.read_bytes()
    loaded.remove_data()
    loaded.save(path, data=False)
    assert path.read_bytes() == before
    with pytest.raises(ValueError, match="Save it with data=False"):
        loaded.save(path)
    with pytest.raises(ValueError, match="data"):
        res.save(path, data="no")


def numbers_in(path):
    """Return every number in a file, whether in an array or in the document."""
    found = []
    with np.load(path) as archive:
        json.loads(archive["model.json"], parse_float=lambda text: found.append(float(text)))
        arrays = [archive[name].ravel() for name in archive.files if name != "model.json"]
    return np.concatenate([found, *(array for array in arrays if array.dtype.kind == "f")])


@pytest.fixture(scope="module")
def many_rows():
    return simulated(n=200_000).assign(u=np.random.default_rng(1).lognormal(size=200_000))


def test_200000_rows_in_200_kb_with_no_response(many_rows, path):
    data = many_rows.assign(y=many_rows.y + np.log(many_rows.u))
    res = im.isoreg("y ~ x1 + center(x2) + g + iso(w) + iso(np.log(u))", data).fit("HC1")
    loaded = reloaded(res, path)
    assert path.stat().st_size < 200_000
    assert not np.isin(data.y, numbers_in(path)).any()
    assert_allclose(loaded.predict(data), res.fittedvalues, rtol=1e-12, atol=1e-12)
    assert loaded.summary().as_text() == res.summary().as_text()
    for name, at in ("iso(w)", data.w[:300]), ("iso(np.log(u))", np.log(data.u[:300])):
        # At observed values, kept or not, the limits differ only by the covariance's rounding.
        ours, theirs = (fit.terms[name].contrast(at[:150], at[150:]) for fit in (loaded, res))
        columns = ["estimate", "lower", "upper", "std_error"]
        assert (ours[columns] - theirs[columns]).div(
            theirs.std_error, axis=0
        ).abs().max().max() < 1e-3
        # A point among values that were left out counts as observed, so it isn't widened for a gap.
        new = at * 0.999
        ours, theirs = (fit.terms[name].contrast(new[:150], new[150:]) for fit in (loaded, res))
        assert_allclose(ours.estimate, theirs.estimate, rtol=1e-12, atol=1e-15)
        widths = (ours.upper - ours.lower) / (theirs.upper - theirs.lower)
        assert widths.max() < 1.001
        assert widths.median() > 0.99
    pd.testing.assert_frame_equal(loaded.effects(), res.effects(), rtol=1e-5)


def test_an_index_model_holds_no_row(path):
    data = simulated(n=3000)
    res = im.single_index("y ~ x1 + x2 + w", data).fit(cov_type="sandwich")
    loaded = reloaded(res, path)
    assert not np.isin(data[["x1", "x2", "w"]], numbers_in(path)).any()
    assert not np.isin(data.y, numbers_in(path)).any()
    assert_allclose(loaded.predict(data), res.fittedvalues, rtol=1e-12)


def test_an_index_far_from_zero_keeps_its_rows_on_their_steps(path):
    data = simulated(n=300).eval("x1 = x1 + 1e9")
    res = im.single_index("y ~ x1 + w", data).fit(cov_type="sandwich")
    assert_allclose(reloaded(res, path).predict(data), res.fittedvalues, rtol=1e-12)


def test_labels_weights_clusters_and_the_responses_variables_are_left_out(path):
    data = simulated(n=200).set_axis([f"patient {row}" for row in range(200)])
    data["g"] = pd.Categorical(data.g, categories=["a", "b", "c", "secret level"])
    variables = {"secrets": {firm: firm + 0.123456 for firm in range(25)}}
    formula = "I(y - firm.map(secrets)) ~ x1 + g + iso(w)"
    model = im.isoreg(formula, data, weights="precision", eval_env=variables)
    model.fit("cluster", {"groups": "year"}).save(path, data=False)
    with zipfile.ZipFile(path) as archive:
        text = archive.read("model.json").decode()
        assert "fit/groups.npy" not in archive.namelist()
    assert not any(word in text for word in ("patient", "secret level", "123456"))
    assert not np.isin(data[["y", "x1", "precision"]], numbers_in(path)).any()


@pytest.mark.parametrize(
    "term", ["iso(w)", "iso(np.exp(w))", "iso(I(w * w * w))", "iso(np.exp(v))"]
)
@pytest.mark.parametrize("fitted", ["float32", "float64"])
def test_floats_of_another_width_stay_on_their_steps(term, fitted, path):
    data = simulated(n=2500).round(4)
    other = "float64" if fitted == "float32" else "float32"
    res = im.isoreg(f"y ~ {term}", data.astype({"w": fitted, "v": fitted})).fit()
    predicted = reloaded(res, path).predict(data.astype({"w": other, "v": other}))
    assert_allclose(predicted, res.fittedvalues, rtol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "scale(x1) + poly(x2, 2)",
        "cr(x1, df=3) - 1",
        "patsy.center(x1)",
        "I(x1 - x1.mean()):C(g, Sum)",
    ],
)
def test_transforms_keep_what_they_learned(term, path):
    data = simulated()
    res = im.isoreg(f"y ~ {term} + iso(w)", data, eval_env={"patsy": patsy}).fit()
    assert_allclose(reloaded(res, path).predict(data[:1]), res.fittedvalues[:1])


def test_a_function_of_the_users_must_be_there_and_unchanged(path):
    data, variables = simulated(n=40), {"squash": lambda x: x / 2}
    res = im.isoreg("y ~ squash(x1) + iso(w)", data, eval_env=variables).fit()
    assert_allclose(reloaded(res, path, eval_env=variables).predict(data), res.fittedvalues)
    with pytest.raises(ValueError, match="needs 'squash'"):
        im.load(path)
    with pytest.raises(ValueError, match="Has 'squash' changed"):
        im.load(path, eval_env={"squash": lambda x: x / 3})


@pytest.mark.parametrize("name", ["cluster", "index", "cox", "ordinal"])
def test_a_missing_part_is_refused_on_loading(name, path):
    CASES[name]().save(path, data=False)
    meta, arrays = read_record(path)
    del meta["arrays"]
    for missing in (name for name in arrays if not name.startswith("fit/")):
        write_record(path, meta, {key: array for key, array in arrays.items() if key != missing})
        with pytest.raises(ValueError, match="damaged"):
            im.load(path)
    for missing in meta["outline"]:
        outline = {key: part for key, part in meta["outline"].items() if key != missing}
        write_record(path, {**meta, "outline": outline}, arrays)
        with pytest.raises(ValueError, match="damaged"):
            im.load(path)
