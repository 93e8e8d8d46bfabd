"""Coverage beside each shape and of smooth bands, and smooth fits' test error beside pyGAM."""

from __future__ import annotations

from itertools import product

import numpy as np
from _study import Study, h2, header, holds, main, row
from scipy import special

import isomodels as im

# Each term, with a true effect of w, v and the level g that has its shape.
SHAPES = {
    "iso(w, v)": lambda w, v, g: (w + 1) * (v + 1) / 2,
    "iso(g, order=[(0, 1), (0, 2), (0, 3)])": lambda w, v, g: np.array([0, 0, 0.3, 1])[g],
    "iso(w, by=v > 0)": lambda w, v, g: np.where(v > 0, w, h2(w) / 2 + 1),
    "iso(w, peak=0)": lambda w, v, g: -2 * w**2,
    "convex(w)": lambda w, v, g: np.exp(w),
    "concave(w, increasing=True)": lambda w, v, g: np.log(w + 1.5),
    "iso(w, smooth=True)": lambda w, v, g: h2(w),
    "convex(w, smooth=True)": lambda w, v, g: np.exp(w),
}
CURVES = {
    "linear": lambda w: w,
    "sigmoid": lambda w: 2 * special.expit(8 * w),
    "logarithm": lambda w: np.log(w + 1.1),
    "hinge": lambda w: 2 * np.maximum(w, 0),
    "cubic": lambda w: 2 * w**3,
    "flat": lambda w: 0 * w,
}


def slope_run(rng: np.random.Generator, term: str, n: int) -> dict[str, float]:
    w, v = rng.uniform(-1, 1, (2, n))
    g = (2 * w + 2).astype(int)
    # x1 has correlation 0.6 with a curved function of the term's variables.
    shared = w + w**2 + v * (term == "iso(w, v)")
    x1, x2 = 0.6 * shared / shared.std() + 0.8 * rng.normal(size=n), rng.normal(size=n)
    y = x1 + x2 + SHAPES[term](w, v, g) + rng.normal(size=n)
    model = im.isoreg(f"y ~ x1 + x2 + {term}", {"y": y, "x1": x1, "x2": x2, "w": w, "v": v, "g": g})
    plain = model.fit()
    return {
        "Independent: Wald": holds(plain.conf_int().loc["x2"], 1),
        "Correlated: Wald": holds(plain.conf_int().loc["x1"], 1),
        "LR": plain.lr_test({"x1": 1}).pvalue >= 0.05,
        "EL": plain.el_test({"x1": 1}).pvalue >= 0.05,
        "Debiased": holds(model.fit(debias=True).conf_int().loc["x1"], 1),
    }


def slopes(study: Study) -> None:
    """Coverage (%) of the coefficients of an independent column, and of a correlated one."""
    study.rates(slope_run, ["Term", "n"], product(SHAPES, (100, 500)))


def band_run(rng: np.random.Generator, curve: str, n: int) -> dict[str, float]:
    w, x, at = rng.uniform(-1, 1, n), rng.normal(size=n), np.linspace(-0.9, 0.9, 19)
    data = {"y": x + CURVES[curve](w) + rng.normal(size=n), "x": x, "w": w}
    term = im.isoreg("y ~ x + iso(w, smooth=True)", data).fit().terms["iso(w)"]
    truth, band = CURVES[curve](at) - CURVES[curve](w).mean(), term.conf_int(at)
    found = dict(enumerate((band["lower"] <= truth) & (truth <= band["upper"])))
    return found | {"joint": holds(term.conf_int(at, joint=True).iloc[:, 1:], truth)}


def bands(study: Study) -> None:
    """Coverage (%) of the band of iso(w, smooth=True), at 19 points."""
    header(["Curve", "n", "Average", "Worst point", "Jointly"])
    for cell in product(CURVES, (100, 1000)):
        shares = 100 * study.simulate(band_run, *cell).mean()
        each = shares.drop("joint")
        row([*cell, *(f"{own:.1f}" for own in (each.mean(), each.min(), shares["joint"]))])


def shaped_band_run(rng: np.random.Generator, term: str, n: int) -> dict[str, float]:
    (w, v), x = rng.uniform(-1, 1, (2, n)), rng.normal(size=n)
    data, effect = {"x": x, "w": w, "v": v, "g": (2 * w + 2).astype(int)}, SHAPES[term]
    truth = effect(w, v, data["g"])
    res = im.isoreg(f"y ~ x + {term}", {**data, "y": x + truth + rng.normal(size=n)}).fit()
    at = {
        "w": np.array([-0.75, -0.1, 0.4, 0.9]),
        "v": np.array([1.0, -1, 1, -1]),
        "g": np.arange(4),
    }
    band = next(iter(res.terms.values())).conf_int({**at, "v > 0": at["v"] > 0})
    wanted = effect(**at) - truth.mean()
    covered = (band["lower"] <= wanted) & (wanted <= band["upper"])
    return dict(zip((f"w = {own}" for own in at["w"]), covered, strict=True))


def other_bands(study: Study) -> None:
    """Coverage (%) of the other shapes' bands, at four points, or at the order's levels."""
    terms = [term for term in SHAPES if "=[" in term or "by=" in term or "peak=" in term]
    study.rates(shaped_band_run, ["Term", "n"], product([*terms, "convex(w, smooth=True)"], [200]))


def error_run(rng: np.random.Generator, curve: str, n: int) -> dict[str, float]:
    from pygam import LinearGAM, s

    if curve == "cars":
        cars = im.datasets.load("cars").iloc[rng.permutation(392)]
        (w, new), (y, wanted) = (np.split(cars[k].to_numpy(float), [n]) for k in ("weight", "mpg"))
        w, new = -w, -new
    else:
        w, new = rng.uniform(-1, 1, n), rng.uniform(-1, 1, 1000)
        y, wanted = CURVES[curve](w) + rng.normal(0, 0.5, n), CURVES[curve](new)
    ours = im.isoreg("y ~ iso(w, smooth=True)", {"y": y, "w": w}).fit().predict({"w": new})
    default = LinearGAM(s(0, constraints="monotonic_inc")).fit(w[:, None], y)
    tuned = LinearGAM(s(0, constraints="monotonic_inc")).gridsearch(w[:, None], y, progress=False)
    fits = {"ours": ours, "default": default.predict(new), "tuned": tuned.predict(new)}
    return {name: np.mean((own - wanted) ** 2) for name, own in fits.items()}


def test_error(study: Study) -> None:
    """Test error of iso(w, smooth=True) beside pyGAM's. pyGAM is slow, so 1 in 20 runs is made."""
    header(["Curve", "n", "Our mean squared error", "Over pyGAM's default", "Over its grid search"])
    few, ratios = Study(max(study.runs // 20, 1), study.jobs), []
    for cell in [*product(CURVES, (100, 1000)), ("cars", 300)]:
        errors = few.simulate(error_run, *cell).mean()
        ratios.append(errors["ours"] / errors[["default", "tuned"]].to_numpy())
        row([*cell, f"{errors['ours']:.4f}", *(f"{own:.2f}" for own in ratios[-1])])
    row(["geometric mean", "", "", *(f"{own:.2f}" for own in np.exp(np.log(ratios).mean(axis=0)))])


if __name__ == "__main__":
    main(__doc__, slopes, bands, other_bands, test_error)
