"""The cumulative-link model written out plainly, with every threshold and node as a parameter."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from solver.cases import random_case
from solver.reference import Programme, directed

import isomodels as im

LINKS = ("logit", "probit", "cloglog")
DISTRIBUTIONS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


def _functions(link, t):
    """Return the distribution function, its complement and the density."""
    if link == "logit":
        return special.expit(t), special.expit(-t), special.expit(t) * special.expit(-t)
    if link == "probit":
        return special.ndtr(t), special.ndtr(-t), np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
    hazard = np.exp(np.minimum(t, 50))
    return -np.expm1(-hazard), np.exp(-hazard), hazard * np.exp(-hazard)


def row_terms(link, codes, thresholds, eta):
    """Return each row's log-likelihood, and its slopes in the lower and the upper threshold."""
    edges = np.r_[-np.inf, thresholds, np.inf]
    lower, upper = (_functions(link, edges[codes + side] - eta) for side in (0, 1))
    chance = np.maximum(np.where(lower[0] < 0.5, upper[0] - lower[0], lower[1] - upper[1]), 1e-300)
    return np.log(chance), -lower[2] / chance, upper[2] / chance


def ordinal_case(seed, shapes, **sizes):
    """Return a small awkward model whose response has from two to seven levels, some rare."""
    case, rng = random_case(seed, shapes, **sizes), np.random.default_rng([seed, 2])
    latent = (
        case.data.y - case.data["shift"] + rng.choice([0.3, 1]) * rng.normal(size=len(case.data))
    )
    live = latent[case.data.weight > 0]
    cuts = np.quantile(live, rng.uniform(0.02, 0.98, rng.integers(1, 7)))
    codes = np.sort(cuts).searchsorted(latent)
    # A row without weight must not bring a level of its own.
    case.data["y"] = np.where(case.data.weight > 0, codes, codes[case.data.weight > 0][0])
    return case


def fit_case(case, link, **options):
    return im.ordinal(case.formula, case.data, link=link, weights="weight").fit(**options)


def _least_deviance(case, link):
    programme = Programme.build(case)
    # The thresholds take the place of the constant.
    values, limits, weight = programme.values[:, 1:], programme.limits[:, 1:], programme.weight
    codes = np.unique(programme.y, return_inverse=True)[1]
    shares = np.bincount(codes, weight).cumsum()[:-1] / weight.sum()
    start, size, unit = DISTRIBUTIONS[link].ppf(shares), codes.max(), weight.sum()

    def loss(theta):
        eta = values @ theta[size:]
        loglike, lower, upper = row_terms(link, codes, start + theta[:size], eta)
        by_cut = np.bincount(codes, weight * lower)[1:] + np.bincount(codes, weight * upper)[:-1]
        gradient = np.r_[-by_cut, (weight * (lower + upper)) @ values]
        return -(weight @ loglike) / unit, gradient / unit

    limits = np.hstack([np.zeros((len(limits), size)), limits])
    constraints = [optimize.LinearConstraint(limits, 0)] if len(limits) else []
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            loss,
            np.zeros(limits.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": 300},
        )
    is_feasible = (limits @ found.x).min(initial=0) > -1e-9 and (
        np.diff(start + found.x[:size]) > 0
    ).all()
    return 2 * unit * found.fun if is_feasible else np.inf


def least_deviance(case, link):
    """Return the least deviance that SLSQP finds, over every direction that is open."""
    return min(_least_deviance(each, link) for each in directed(case))


def graded(seed=0, n=300, link="logit", cuts=(-1.0, 0.0, 0.7, 1.8)):
    """Return a response of levels from 1, with two columns, two curves, weights and clusters."""
    rng = np.random.default_rng(seed)
    w, v = rng.uniform(-1, 1, (2, n))
    data = pd.DataFrame({"x": 0.5 * w + rng.normal(size=n), "d": rng.integers(2, size=n)})
    data = data.assign(w=w, v=(3 * v).round(), firm=rng.integers(30, size=n))
    data = data.assign(times=rng.integers(1, 4, n), g=rng.choice(list("ab"), n))
    latent = 0.6 * data.x - 0.4 * data.d + w + v / 2 + DISTRIBUTIONS[link].ppf(rng.random(n))
    return data.assign(y=1 + np.searchsorted(cuts, latent))
