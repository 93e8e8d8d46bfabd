"""Seeded random models: a frame, a formula, and a plain description of each term."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

import isomodels as im

LINKS = {
    "gaussian": ("gaussian", "identity"),
    "logit": ("binomial", "logit"),
    "probit": ("binomial", "probit"),
    "cloglog": ("binomial", "cloglog"),
    "poisson": ("poisson", "log"),
    "gamma": ("gamma", "log"),
}
SHAPES = (
    "chain",
    "auto",
    "peak",
    "by",
    "partial",
    "surface",
    "convex",
    "concave",
    "convex_by",
    "smooth",
    "smooth_peak",
    "smooth_convex",
    "smooth_by",
)


@dataclass
class Term:
    variables: list[str]
    kind: str = "iso"
    increasing: tuple = (True,)
    peak: float | None = None
    by: str | None = None
    pairs: list | None = None
    df: int | None = None

    @property
    def name(self):
        return f"{self.kind}({', '.join(self.variables)})"

    @property
    def text(self):
        increasing = list(self.increasing) if len(self.increasing) > 1 else self.increasing[0]
        options = {"increasing": increasing, "peak": self.peak, "order": self.pairs, "df": self.df}
        parts = [f"{key}={value!r}" for key, value in options.items() if value is not None]
        parts += ["smooth=True"] * (self.df is not None) + [f"by={self.by}"] * bool(self.by)
        return f"{self.kind}({', '.join(self.variables + parts)})"


@dataclass
class Case:
    data: pd.DataFrame
    terms: list[Term]
    linear: list[str] = field(default_factory=list)
    family: str = "gaussian"

    @property
    def formula(self):
        return "y ~ " + " + ".join(["1", *self.linear, *(term.text for term in self.terms)])

    @property
    def options(self):
        family, link = LINKS[self.family]
        return {"family": family, "link": link, "weights": "weight", "offset": "shift"}

    @property
    def live(self):
        """The rows that have weight."""
        return self.data[self.data["weight"] > 0]

    def model(self):
        return im.isoreg(self.formula, self.data, **self.options)

    def problem(self):
        """Return what the solver is given, which need not be identified."""
        sample = self.model()._sample
        return sample.problem([sample.options(place) for place in range(len(self.terms))])


def _variable(rng, common, correlation):
    w = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=len(common))
    step = rng.choice([0.001, 0.001, 0.25, 0.75])
    return np.round(w / step) * step


def _term(rng, shape, place, data, variable):
    """Add a term's columns to the data, and return it with an effect that has roughly its shape."""
    name, n = f"w{place}", len(data)
    w = data[name] = variable()
    up = bool(rng.integers(2))
    term, effect = Term([name], increasing=(up,)), np.tanh(2 * w) * (2 * up - 1)
    if shape == "auto":
        term.increasing = ("auto",)
    if "peak" in shape:
        term.increasing, term.peak = (True,), float(rng.choice([rng.choice(w), rng.normal()]))
        effect = -np.abs(w - term.peak)
    if "by" in shape:
        term.by = f"g{place}"
        data[term.by] = rng.choice(list("abc"), n, p=[0.55, 0.35, 0.1])
    if "convex" in shape or shape == "concave":
        term.kind = shape if shape in ("convex", "concave") else rng.choice(["convex", "concave"])
        term.increasing = ((None, True, False)[rng.integers(3)],)
        effect = w**2 / (2 if term.kind == "convex" else -2) + effect * rng.integers(2)
    if "smooth" in shape:
        term.df = int(rng.integers(3, 9))
    if shape == "partial":
        size = rng.integers(3, 9)
        codes = rng.integers(size, size=n)
        pairs = {(int(rng.integers(high)), high) for high in range(1, size) if rng.random() < 0.8}
        pairs |= {(low, int(rng.integers(low + 1, size))) for low in range(size - 1)}
        term.pairs = [(f"L{low}", f"L{high}") for low, high in sorted(pairs)]
        data[name], effect = [f"L{code}" for code in codes], codes / size * (2 * up - 1)
    if shape == "surface":
        for other in range(rng.choice([1, 1, 2])):
            term.variables.append(f"{name}_{other}")
            data[term.variables[-1]] = variable()
            term.increasing += ((True, False, "auto")[rng.choice(3, p=[0.6, 0.3, 0.1])],)
    return term, effect


def _response(rng, family, eta, weight):
    if family == "gaussian":
        y = eta + rng.choice([1.0, 1.0, 0.1, 0.01]) * rng.normal(size=len(eta))
        return np.round(y) if rng.random() < 0.2 else y
    if family == "gamma":
        return rng.gamma(2, np.exp(eta.clip(-4, 4)) / 2)
    if family == "poisson":
        return rng.poisson(np.exp((eta - 0.5).clip(max=4))).astype(float)
    trials = np.maximum(np.rint(weight), 1).astype(int) if rng.random() < 0.3 else 1
    return rng.binomial(trials, special.expit(eta)) / trials


def _with_constant(data, linear):
    return data.assign(one=1.0).loc[data["weight"] > 0, ["one", *linear]].to_numpy(dtype=float)


def random_case(seed, shapes, family="gaussian", *, rows=(12, 70), columns=(0, 3)):
    """Return a small awkward model: ties, zero weights, correlated terms and strong effects."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(*rows))
    data, common = pd.DataFrame(index=range(n)), rng.normal(size=n)
    correlation = rng.choice([0, 0.5, 0.9, 0.999])
    terms, eta = [], np.zeros(n)
    for place, shape in enumerate(shapes):
        term, effect = _term(rng, shape, place, data, lambda: _variable(rng, common, correlation))
        terms.append(term)
        eta += rng.choice([0, 0.5, 1, 2]) * effect
    linear = [f"x{place}" for place in range(rng.integers(*columns))]
    for name in linear:
        x = rng.normal(size=n) + common / 2
        data[name] = x if rng.random() < 0.7 else 1.0 * (x > np.median(x))
        eta += rng.normal() * data[name].to_numpy()
    weights = np.ones(n), rng.integers(0, 4, n), np.exp(rng.normal(size=n))
    data["weight"] = weights[rng.integers(3)].astype(float)
    # Otherwise a dummy could be constant on the rows that count, which is refused before any fit.
    while np.linalg.matrix_rank(_with_constant(data, linear)) <= len(linear):
        data["weight"] += rng.random(n) < 0.5
        data[linear] += rng.normal(size=(n, len(linear))) * (data["weight"] > 0).all()
    data["shift"] = rng.normal(size=n) * (rng.random() < 0.25)
    data["y"] = _response(rng, family, eta + data["shift"].to_numpy(), data["weight"].to_numpy())
    return Case(data, terms, linear, family)


def random_shapes(seed, choices, most):
    rng = np.random.default_rng([seed, 1])
    return [str(shape) for shape in rng.choice(choices, rng.integers(1, most + 1))]
