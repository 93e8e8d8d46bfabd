"""Seeded panels: awkward small ones for the solver, and plain ones for inference."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special
from solver.cases import random_case

import isomodels as im

LAYOUTS = ("one-way", "two-way", "disconnected", "sorted", "pairs")


def awkward_panel(seed, shapes, family, layout):
    """Return a small unbalanced case, and the effects to absorb in it."""
    case = random_case(seed, shapes, family, rows=(50, 90))
    data, rng = case.data, np.random.default_rng([seed, 7])
    n_firms = int(rng.integers(3, 12))
    data["firm"] = rng.choice(n_firms, len(data), p=rng.dirichlet(np.full(n_firms, 2.0)))
    data["year"] = rng.integers(4, size=len(data))
    data["region"] = data["firm"] % 2
    if layout == "disconnected":
        data["year"] += 4 * data["region"]
    if layout == "sorted":
        # Each firm has its own stretch of the first variable, so there are gaps.
        ranks = data["w0"].rank(method="dense")
        data["firm"] = (ranks * 3 // (ranks.max() + 1)).astype(int)
    sets = {"one-way": "firm", "pairs": "firm + region^year"}
    return case, sets.get(layout, "firm + year")


def absorbing_model(case, effects):
    return im.isoreg(f"{case.formula} | {effects}", case.data, **case.options)


def with_dummies(case, effects, index):
    """Return the case on some of its rows, with a linear column for each level."""
    data, linear = case.data.loc[index].copy(), list(case.linear)
    for place, written in enumerate(effects.split(" + ")):
        codes = data.groupby(written.split("^")).ngroup()
        for level in codes.unique():
            linear.append(f"d{place}_{level}")
            data[linear[-1]] = 1.0 * (codes == level)
    return replace(case, data=data, linear=linear)


def plain_panel(seed=0, n_firms=25, n_years=8):
    """Return an unbalanced panel with a response for each family, and ranges that overlap."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    size, level = len(firm), rng.normal(size=n_firms)[firm]
    w = rng.normal(size=size) + level / 4
    x = rng.normal(size=size) + w / 2 + level
    eta = 0.3 * x + np.tanh(w) - 0.3 * level + year / 20
    data = pd.DataFrame({"firm": firm, "year": year, "region": firm % 5, "w": w, "x": x})
    data["z"] = rng.normal(size=size)
    data["dose"] = np.digitize(w, [-1, -0.3, 0.3, 1])
    data["weight"] = rng.uniform(0.5, 2, size)
    data["y"] = eta + rng.normal(size=size) * (1 + np.abs(data["z"])) / 3
    data["count"] = rng.poisson(np.exp(eta + 1))
    data["spread"] = rng.poisson(np.exp(eta + 1) * rng.gamma(2, 0.5, size))
    data["cost"] = rng.gamma(4, np.exp(eta) / 4)
    data["won"] = rng.binomial(6, special.expit(eta))
    data["lost"] = 6 - data["won"]
    return data[(rng.random(size) < 0.85) | (year < 3)].reset_index(drop=True)
