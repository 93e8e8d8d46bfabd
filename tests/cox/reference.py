"""The partial likelihood written out event by event, and seeded cohorts to try it on."""

from dataclasses import replace

import numpy as np
import pandas as pd
from oracles import minimise_smooth
from solver.cases import random_case
from solver.reference import Programme

import isomodels as im


class Reference:
    """A dense matrix with a row for each event, which holds every row's part in its denominator."""

    def __init__(self, time, status, entry=None, strata=None, weight=None, ties="efron"):
        n = len(time)
        time, self.status = np.asarray(time, float), np.asarray(status, bool)
        entry = np.full(n, -np.inf) if entry is None else np.asarray(entry, float)
        strata = np.zeros(n) if strata is None else np.asarray(strata)
        self.weight = np.ones(n) if weight is None else np.asarray(weight, float)
        parts, failing, times, labels = [], [], [], []
        for stratum, t in sorted(set(zip(strata[self.status], time[self.status], strict=True))):
            at_risk = (strata == stratum) & (entry < t) & (t <= time)
            dead = at_risk & self.status & (time == t)
            for j in range(dead.sum()):
                parts.append(at_risk - dead * (j / dead.sum() if ties == "efron" else 0.0))
                failing.append(dead * self.weight / dead.sum())
                times.append(t)
                labels.append(stratum)
        self.parts, self.failing = np.array(parts), np.array(failing)
        self.times, self.strata = np.array(times), np.array(labels)
        self.event_weight = self.failing.sum(axis=1)

    def shares(self, eta):
        """Return each row's share in each denominator, and the denominators' logs."""
        logs = np.where(self.parts > 0, eta, -np.inf)
        tops = logs.max(axis=1, keepdims=True)
        risks = self.parts * self.weight * np.exp(logs - tops)
        totals = risks.sum(axis=1, keepdims=True)
        return risks / totals, (np.log(totals) + tops)[:, 0]

    def llf(self, eta):
        return (self.weight * self.status) @ eta - self.event_weight @ self.shares(eta)[1]

    def score(self, eta):
        return self.weight * self.status - self.event_weight @ self.shares(eta)[0]

    def hessian(self, eta):
        shares = self.shares(eta)[0]
        return np.diag(self.event_weight @ shares) - (shares.T * self.event_weight) @ shares

    def score_residuals(self, eta, x):
        shares = self.shares(eta)[0]
        increments = self.failing - self.event_weight[:, None] * shares
        return increments.sum(axis=0)[:, None] * x - increments.T @ (shares @ x)

    def cumulative_hazard(self, eta, t, stratum=0):
        counted = (self.times <= t) & (self.strata == stratum)
        return (self.event_weight * np.exp(-self.shares(eta)[1]))[counted].sum()


def cohort(seed=0, n=150, *, round_to=0.1):
    """Return rows with ties, censoring, late entry, strata, clusters and weights."""
    rng = np.random.default_rng(seed)
    w, v = rng.random((2, n))
    data = pd.DataFrame({"w": w.round(1), "v": v, "x": w + rng.normal(size=n)})
    data["z"], data["site"] = rng.integers(2, size=n), rng.choice(list("abc"), n)
    event = rng.exponential(np.exp(-0.4 * data.x + 0.5 * data.z - w))
    censor = rng.exponential(2, n)
    data["time"] = np.ceil(np.minimum(event, censor) / round_to) * round_to
    data["died"] = event <= censor
    data["start"] = np.floor(data.time * rng.random(n) * 0.9 / round_to) * round_to
    data["start"] *= rng.integers(2, size=n)
    return data.assign(firm=rng.integers(25, size=n), weight=rng.uniform(0.3, 3, n))


class RandomCohort:
    """One of the solver's small awkward models, with its response made into a survival time."""

    def __init__(self, seed, shapes, rows=(20, 60)):
        self.case = case = random_case(seed, shapes, rows=rows)
        rng, data = np.random.default_rng([seed, 2]), case.data
        time = rng.exponential(np.exp(-data.y.clip(-5, 5)))
        n_times = rng.choice([3, 8, len(data)])
        data["y"] = np.ceil(pd.Series(time).rank() * n_times / len(data))
        data["died"] = rng.random(len(data)) < rng.choice([0.4, 0.8, 1])
        data.loc[case.live.y.idxmin(), "died"] = True
        data["start"] = np.floor(data.y * rng.random(len(data)) ** 3) * (rng.random() < 0.4)
        data["site"] = rng.integers(rng.choice([1, 1, 3]), size=len(data))
        self.ties = str(rng.choice(["efron", "breslow"], p=[0.7, 0.3]))
        live = case.live
        self.reference = Reference(live.y, live.died, live.start, live.site, live.weight, self.ties)

    def model(self):
        options = {"entry": "start", "strata": "site", "weights": "weight", "offset": "shift"}
        return im.cox(self.case.formula, self.case.data, status="died", ties=self.ties, **options)

    def greatest_llf(self, increasing):
        """Return the supremum by SciPy's SLSQP, for the directions that the fit chose."""
        pairs = zip(self.case.terms, increasing, strict=True)
        terms = [replace(term, increasing=tuple(np.atleast_1d(up).tolist())) for term, up in pairs]
        programme = Programme.build(replace(self.case, terms=terms))

        def loss(theta):
            eta = programme.offset + programme.values @ theta
            return -self.reference.llf(eta), -self.reference.score(eta) @ programme.values

        return -minimise_smooth(loss, programme.limits, programme.limits[:0], np.zeros(0))
