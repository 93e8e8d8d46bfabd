"""Overdispersed data, and an optimiser that shares no code with the package."""

import numpy as np
import statsmodels.api as sm
from designs import simulated
from scipy import optimize, special, stats

TWEEDIE = sm.families.Tweedie(var_power=1.5)
FAMILIES = {
    "negative_binomial": "negative_binomial",
    "quasipoisson": "quasipoisson",
    "quasibinomial": "quasibinomial",
    "tweedie": TWEEDIE,
}


def overdispersed(name, seed=0, n=150, alpha=0.7):
    """Return the columns of `simulated`, with a response that suits a family."""
    data, rng = simulated(seed, n), np.random.default_rng([seed, 1])
    eta = (0.5 * data.x1 - 0.3 * (data.x2 - 3) + data.w + 0.5 * data.v**3).to_numpy()
    if name == "quasibinomial":
        chance = rng.beta(4 * special.expit(eta), 4 * special.expit(-eta))
        return data.assign(y=rng.binomial(8, chance) / 8)
    if name == "tweedie":
        return data.assign(y=rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)))
    return data.assign(y=rng.poisson(np.exp(eta + 0.7) * rng.gamma(1 / alpha, alpha, n)))


def count_loglike(y, mean, alpha):
    return stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mean))


def step_columns(data, variables):
    """Return an indicator for each step that rising curves in some variables could take."""
    return np.hstack([data[[name]].to_numpy() >= np.unique(data[name])[1:] for name in variables])


def minimise_over_steps(loss, linear, steps, n_extra=0):
    """Minimise `loss(eta, extra)`, which also returns its gradients, by bounded quasi-Newton."""
    columns = np.hstack([linear, steps - steps.mean(axis=0)])
    size = columns.shape[1]

    def objective(point):
        value, by_eta, by_extra = loss((columns @ point[:size]).clip(-60, 30), point[size:])
        return value, np.concatenate([by_eta @ columns, by_extra])

    bounds = [(None, None)] * linear.shape[1] + [(0, None)] * steps.shape[1] + [(-9, 5)] * n_extra
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000, "maxcor": 30}
    start = np.zeros(len(bounds))
    return optimize.minimize(objective, start, jac=True, bounds=bounds, options=options)
