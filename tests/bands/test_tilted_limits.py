"""Limits that are found all together, against one refit of the model for each trial value."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import isomodels as im
from isomodels._bands import stretches
from isomodels._bands.tilted import limits as tilted


def sample(family, n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "w", "v"])
    data["x"] += data.w / 2
    data["tied"], data["g"] = data.w.round(1), rng.integers(2, size=n)
    data["down"], data["size"] = -data.w, rng.integers(1, 4, size=n)
    data["uneven"] = 10.0 ** rng.uniform(-12, 0, size=n)
    eta = (data.x + data.w + np.tanh(data.v)) / 2
    draws = {
        "gaussian": lambda: 1e4 + eta + rng.normal(size=n),
        "binomial": lambda: rng.binomial(1, special.expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "gamma": lambda: rng.gamma(3, np.exp(eta) / 3),
    }
    return data.assign(y=draws[family]())


MODELS = [
    ("y ~ x + v + iso(w)", "gaussian", 3000, {}),
    ("y ~ x + iso(w)", "gaussian", 40, {}),
    ("y ~ x + iso(w)", "gaussian", 200, {"weights": "uneven"}),
    ("y ~ x + C(g) + iso(tied)", "gaussian", 500, {"weights": "size"}),
    ("y ~ x + iso(down, increasing=False)", "binomial", 2000, {}),
    ("y ~ x + iso(w, link='probit')", "binomial", 80, {"freq_weights": "size"}),
    ("y ~ x + iso(tied)", "poisson", 400, {"offset": "v"}),
    ("y ~ x + iso(w)", "gamma", 300, {}),
    ("y ~ x + iso(w) + iso(v)", "binomial", 1500, {}),
    ("y ~ x + iso(tied, by=g)", "poisson", 600, {}),
    ("y ~ x + iso(w, peak=1) + iso(v)", "gaussian", 1000, {}),
]


@pytest.mark.parametrize(("formula", "family", "n", "options"), MODELS)
def test_limits_match_the_search_by_refitting(formula, family, n, options, monkeypatch):
    data = sample(family, n, seed=1)
    res = im.isoreg(formula, data, family=family, **options).fit()
    new = pd.concat([data[:6], sample(family, 6, seed=2), data.nlargest(1, "w")])
    offset = {"offset": new.v.to_numpy()} if "offset" in options else {}
    found = []

    def recorded(*arguments):
        found.append(tilted.tilted_limits(*arguments))
        return found[-1]

    def limits():
        return np.asarray(res.get_prediction(new, **offset).conf_int())

    monkeypatch.setattr(stretches, "_MANY_PLACES", 0)
    monkeypatch.setattr(stretches, "tilted_limits", recorded)
    # Small batches give each search a window of its own.
    monkeypatch.setattr(tilted, "_CELLS", 2000)
    quick = limits()
    monkeypatch.setattr(stretches, "tilted_limits", lambda _, side, nodes, *rest: nodes * np.nan)
    slow = limits()
    widths = np.diff(slow)
    np.testing.assert_allclose(quick, slow, rtol=0, atol=1e-5 * np.median(widths))
    assert np.isfinite(np.concatenate(found)).mean() > 0.75


def test_a_limit_does_not_depend_on_its_company():
    data = sample("binomial", 1500, seed=3)
    res = im.isoreg("y ~ x + v + iso(w)", data, family="binomial").fit()
    together = np.asarray(res.get_prediction(data[:150]).conf_int())
    alone = [np.asarray(res.get_prediction(data.iloc[[row]]).conf_int())[0] for row in range(4)]
    np.testing.assert_allclose(together[:4], alone, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ x + v + iso(w)", "gaussian"),
        ("y ~ x + v + iso(w)", "binomial"),
        ("y ~ x + iso(tied, link='cloglog')", "binomial"),
        ("y ~ x + iso(down, increasing=False)", "gamma"),
        ("y ~ x + iso(w) + iso(v)", "gaussian"),
        ("y ~ x + iso(w) + iso(tied)", "poisson"),
        ("y ~ x + iso(down, increasing=False, link='probit') + iso(v)", "binomial"),
    ],
)
def test_short_cuts_match_a_search_on_all_the_rows(formula, family, monkeypatch):
    data = sample(family, 4000, seed=4)
    res = im.isoreg(formula, data, family=family).fit()
    new, on_all_rows, finished = data[:60], tilted._OneSide._on_all_rows, []

    def recorded(self, nodes, near):
        finished.append(len(near.node))
        return on_all_rows(self, nodes, near)

    monkeypatch.setattr(stretches, "_MANY_PLACES", 0)
    monkeypatch.setattr(tilted, "_CELLS", 10_000)
    monkeypatch.setattr(tilted._OneSide, "_on_all_rows", recorded)
    quick = np.asarray(res.get_prediction(new).conf_int())
    assert sum(finished) < len(new)
    # With no error allowed, no short cut stands.
    monkeypatch.setattr(tilted, "_NEGLIGIBLE", 0.0)
    monkeypatch.setattr(tilted._OneSide, "_corrected", lambda _, nodes, near: np.nan)
    thorough = np.asarray(res.get_prediction(new).conf_int())
    assert (np.abs(quick - thorough) <= 3e-6 * np.diff(thorough)).all()
