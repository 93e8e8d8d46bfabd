"""Time and memory, as ratios to other packages on the same data: the tables of docs/speed.md.

    python benchmarks/speed.py                  every table
    python benchmarks/speed.py fits --only ten  one table, and its rows that hold a word

Times are CPU seconds on one BLAS thread, the best of several runs that alternate with the peer's.
Each row has a fresh process, since what ran before changes the cost of fresh memory. Ours runs
from the formula to the standard errors. Needs the `bench` extra, and a Unix for `resource`.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.metadata import distributions
from typing import Any

import numpy as np
import pandas as pd
from _study import header, row
from _timing import LINEAR, Case, Task, figure, fit, seconds
from scipy import sparse

import isomodels as im

Cells = list[str]


def traced(task: Task) -> tuple[Any, float]:
    """Return a task's result, and the most that it had allocated at once, in MB."""
    tracemalloc.start()
    result = task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak / 1e6


def peak_gb() -> float:
    scale = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale


def compare(ours: Task, peer: Task) -> Cells:
    mine, theirs = seconds(ours, peer)
    (res, memory), their_memory = traced(ours), traced(peer)[1]
    sizes = 1e3 * mine, 1e3 * theirs, mine / theirs, memory, memory / their_memory
    return [*map(figure, sizes), f"{res.deviance:.9g}", f"{res.kkt_violation:.0e}"]


def against_statsmodels(case: Case) -> Cells:
    data = case.frame()
    return compare(lambda: case.ours(data), lambda: case.statsmodels(data))


def against_scikit_learn(n: int) -> Cells:
    from sklearn.isotonic import IsotonicRegression

    data = Case(n, terms=1).frame()
    return compare(
        lambda: fit("y ~ iso(w0)", data), lambda: IsotonicRegression().fit(data.w0, data.y)
    )


def by_clarabel(data: pd.DataFrame, orders: Sequence[tuple[Any, Any, Any]]) -> float:
    """Return the least sum of squares; each term is its rows' nodes and its edges' two ends."""
    import cvxpy as cp

    fitted, limits = data[LINEAR].to_numpy() @ cp.Variable(len(LINEAR)), []
    for nodes, lower, upper in orders:
        curve = cp.Variable(nodes.max() + 1)
        fitted += curve[nodes]
        limits.append(curve[lower] <= curve[upper])
    loss = cp.sum_squares(data.y.to_numpy() - fitted)
    return cp.Problem(cp.Minimize(loss), limits).solve(cp.CLARABEL)


def beside(ours: Task, peer: Task) -> Cells:
    """Compare with a peer that returns its sum of squares."""
    reached = []
    mine, theirs = seconds(ours, lambda: reached.append(peer()))
    times = figure(1e3 * mine), figure(1e3 * theirs), f"{mine / theirs:.2g}"
    res = ours()
    return [*times, f"{res.deviance:.9g}", f"{reached[0]:.9g}", f"{res.kkt_violation:.0e}"]


def against_clarabel(n: int) -> Cells:
    case = Case(n)
    data, steps = case.frame(), np.arange(n - 1)
    ranks = [data[name].to_numpy().argsort().argsort() for name in case.variables]
    orders = [(own, steps, steps + 1) for own in ranks]
    return beside(lambda: case.ours(data), lambda: by_clarabel(data, orders))


def against_pygam(n: int) -> Cells:
    from pygam import LinearGAM, l, s

    case = Case(n)
    data = case.frame()

    def peer() -> float:
        terms = l(0) + l(1) + l(2) + l(3) + l(4)
        for place in 5, 6, 7:
            terms += s(place, constraints="monotonic_inc")
        x = data[LINEAR + case.variables].to_numpy()
        return float(((data.y - LinearGAM(terms).fit(x, data.y).predict(x)) ** 2).sum())

    return beside(lambda: case.ours(data), peer)


SURFACE = f"y ~ {' + '.join(LINEAR)} + iso(w0, w1)"
GROUPED = f"y ~ {' + '.join(LINEAR)} + iso(w0, by=g)"


def surface_against_clarabel(n: int) -> Cells:
    data = Case(n, terms=2).frame()
    # Clarabel is given the order for free, and only those edges that no others imply.
    points = data[["w0", "w1"]].to_numpy()
    below = sparse.csr_array((points[:, None] < points).all(axis=2))
    order = (np.arange(n), *(below > below @ below).nonzero())
    return beside(lambda: fit(SURFACE, data), lambda: by_clarabel(data, [order]))


GRID = np.linspace(-2, 2, 100)
N_BOOT = 99
AFTERWARDS: dict[str, Callable[[Any, pd.DataFrame], Any]] = {
    "lr": lambda res, _: res.conf_int(method="lr", hypothesis="x0"),
    "el": lambda res, _: res.conf_int(method="el", hypothesis="x0"),
    "band": lambda res, _: res.terms["iso(w0)"].conf_int(GRID),
    "summary": lambda res, _: str(res.summary()),
    "effects": lambda res, _: res.effects(),
    "predictions": lambda res, new: res.get_prediction(new).summary_frame(),
    "wald": lambda res, new: res.get_prediction(new).summary_frame(method="wald"),
    "anova": lambda res, _: res.anova(n_boot=N_BOOT),
}


def in_fits(method: str, case: Case) -> Cells:
    data, new = case.frame(), replace(case, n=2000).frame()
    # Results remember what they have worked out, so each run gets new ones.
    fresh = [case.ours(data)]
    _, extra = seconds(
        lambda: fresh.append(case.ours(data)),
        lambda: AFTERWARDS[method](fresh.pop(), new),
        budget=1,
    )
    (one,) = seconds(lambda: case.ours(data), budget=0.3)
    extra /= N_BOOT * case.terms if method == "anova" else 1
    return [figure(1e3 * extra), figure(1e3 * one), figure(extra / one)]


def by_groups(case: Case, n_groups: int) -> Cells:
    data = case.frame().assign(g=np.random.default_rng(1).integers(n_groups, size=case.n))
    grouped = case.formula("iso({})").replace("iso(w0)", "iso(w0, by=g)")
    one, extra = seconds(lambda: case.ours(data), lambda: fit(grouped, data))
    return [figure(1e3 * extra), figure(1e3 * one), figure(extra / one)]


def near_separation(n: int, slope: float) -> Cells:
    """Time the EL intervals of the slowest of five logits that have few misfitted rows."""
    times = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({name: rng.normal(size=n) for name in "xzw"})
        data["y"] = slope * (data.x + data.w / 2) + rng.logistic(size=n) > 0
        task = partial(fit, "y ~ x + z + iso(w)", data, "binomial")
        times.append(seconds(partial(task().conf_int, method="el"), task, budget=0.01))
    extra, one = max(times)
    return [figure(1e3 * extra), figure(1e3 * one), figure(extra / one)]


def floor(case: Case) -> Cells:
    """Time what no exact fit can avoid, beside the fit and the linear model."""
    data = case.frame()
    x, straight = data[LINEAR].to_numpy(), case.formula("{}")
    parts = seconds(
        lambda: im.isoreg(straight, data),
        lambda: [data[name].to_numpy().argsort() for name in case.variables],
        lambda: x.T @ x,
        lambda: case.ours(data),
        lambda: case.statsmodels(data),
    )
    return [figure(1e3 * part) for part in parts]


def importing() -> Cells:
    # isomodels imports formulaic, so one process can time both, at one speed of the machine.
    code = "import time, formulaic; print(time.process_time()); import isomodels"
    command = [sys.executable, "-c", f"{code}; print(time.process_time())"]
    # Both get their bytecode cached, as an installed package has, even from a checkout.
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [subprocess.check_output(command, env=settings).split() for _ in range(9)]
    theirs, mine = np.array(runs, dtype=float).min(axis=0)
    return [figure(1e3 * mine), figure(1e3 * theirs), figure(mine / theirs)]


def growth(case: Case, formula: str | None = None) -> Cells:
    data, last = case.frame(), {}
    if formula == GROUPED:
        data["g"] = np.arange(case.n) // 5

    def task() -> None:
        res = fit(formula or case.formula("iso({})"), data)
        last.update(deviance=res.deviance, kkt=res.kkt_violation)

    (taken,) = seconds(task)
    return [figure(taken), figure(peak_gb()), f"{last['deviance']:.9g}", f"{last['kkt']:.0e}"]


def refusal(formula: str, n: int) -> Cells:
    data = Case(n).frame().assign(id=np.arange(n))
    start = time.process_time()
    try:
        fit(formula, data)
    except ValueError as error:
        return [figure(time.process_time() - start), figure(peak_gb()), str(error)]
    raise AssertionError(f"{formula} was not refused.")


def _sizes(*powers: int) -> list[int]:
    return [10**power for power in powers]


LARGE = 100_000
VERSUS = ["Ours, ms", "Peer, ms", "Ratio"]
# For each table, its headings, and its rows as a label, a function and its arguments.
TABLES: dict[str, tuple[Cells, list[tuple[Any, ...]]]] = {
    "fits": (
        [*VERSUS, "Our MB", "Memory ratio", "Deviance", "`kkt_violation`"],
        [
            *(
                (f"Least squares, n = {n:,}", against_statsmodels, Case(n))
                for n in _sizes(2, 3, 4, 5, 6)
            ),
            *(
                (f"{name}, n = {n:,}", against_statsmodels, Case(n, family))
                for name, family in (("Logit", "binomial"), ("Poisson", "poisson"))
                for n in _sizes(3, 4, 5, 6)
            ),
            ("Terms correlated 0.99", against_statsmodels, Case(LARGE, correlation=0.99)),
            ("Noise s.d. 0.01", against_statsmodels, Case(LARGE, noise=0.01)),
            ("No noise", against_statsmodels, Case(LARGE, noise=0)),
            ("Ten terms", against_statsmodels, Case(LARGE, terms=10)),
            ("200 dummy columns", against_statsmodels, Case(LARGE, dummies=200)),
            ("One term, no X, n = 1,000,000 (scikit-learn)", against_scikit_learn, 10**6),
        ],
    ),
    "peers": (
        [*VERSUS, "Our sum of squares", "Peer's", "`kkt_violation`"],
        [
            *((f"Clarabel, n = {n:,}", against_clarabel, n) for n in _sizes(2, 3)),
            ("Clarabel, `iso(w0, w1)`, n = 2,000", surface_against_clarabel, 2000),
            *((f"pyGAM, n = {n:,}", against_pygam, n) for n in _sizes(3, 4, 5)),
        ],
    ),
    "inference": (
        ["ms", "One fit, ms", "Fits"],
        [
            ("One LR interval, n = 10,000", in_fits, "lr", Case(10_000)),
            ("One EL interval, n = 10,000", in_fits, "el", Case(10_000)),
            ("A 100-point band, n = 10,000", in_fits, "band", Case(10_000)),
            *((f"`summary()`, n = {n:,}", in_fits, "summary", Case(n)) for n in _sizes(2, 4, 5)),
            ("`effects()`, n = 100,000", in_fits, "effects", Case(LARGE)),
            *(
                (f"2,000 predictions, {label}", in_fits, "predictions", Case(10_000, *model))
                for label, *model in (
                    ("three curves", "gaussian", 3),
                    ("one curve", "gaussian", 1),
                    ("logit, three curves", "binomial", 3),
                    ("logit, one curve", "binomial", 1),
                )
            ),
            ("2,000 predictions, Wald", in_fits, "wald", Case(10_000)),
            ("`anova`, each sample and term, n = 1,000", in_fits, "anova", Case(1000)),
            ("`anova`, each sample and term, n = 10,000", in_fits, "anova", Case(10_000)),
            ("`anova` of a logit, n = 10,000", in_fits, "anova", Case(10_000, "binomial")),
            ("`by=` with 1,000 groups, one curve", by_groups, Case(LARGE, terms=1), 1000),
            ("`by=` with 1,000 groups, beside two curves", by_groups, Case(LARGE), 1000),
            *(
                (f"EL intervals near separation, n = {n:,}", near_separation, n, slope)
                for n, slope in ((25, 2), (400, 20), (2000, 40))
            ),
        ],
    ),
    "floor": (
        ["Design, ms", "Three sorts, ms", "X'X, ms", "Our fit, ms", "statsmodels, ms"],
        [(f"Least squares, n = {n:,}", floor, Case(n)) for n in _sizes(5, 6)],
    ),
    "import": (VERSUS, [("`import isomodels` (formulaic)", importing)]),
    "growth": (
        ["Seconds", "Process peak, GB", "Deviance", "`kkt_violation`"],
        [
            *((f"Least squares, n = {n:,}", growth, Case(n)) for n in _sizes(3, 4, 5, 6, 7)),
            ("`iso(w0, w1)`, n = 20,000", growth, Case(20_000, terms=2), SURFACE),
            ("`by=` with 200,000 groups, n = 1,000,000", growth, Case(10**6, terms=1), GROUPED),
        ],
    ),
    "refusals": (
        ["Seconds", "Process peak, GB", "Message"],
        [
            ("`C(id)`, n = 1,000,000", refusal, "y ~ C(id) + iso(w0)", 10**6),
            ("`iso(w0, w1)`, n = 1,000,000", refusal, SURFACE, 10**6),
        ],
    ),
}


def quietly(function: Callable[..., Cells], *arguments: Any) -> Cells:
    # A fit with no noise warns that it has no standard errors.
    warnings.simplefilter("ignore", UserWarning)
    return function(*arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the tables of docs/speed.md.")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--only", default="", help="run only the rows whose label matches this")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")
    for library in "OPENBLAS", "OMP", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    packages = [
        "numpy",
        "scipy",
        "pandas",
        "statsmodels",
        "scikit-learn",
        "pygam",
        "cvxpy",
        "clarabel",
    ]
    installed = {each.name.lower(): each.version for each in distributions()}
    versions = (f"{name} {installed[name]}" for name in packages if name in installed)
    print(f"Python {platform.python_version()}", *versions, sep=", ")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["isomodels", "scipy.optimize", "statsmodels.api"])
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name in options.tables or TABLES:
            headings, rows = TABLES[name]
            print()
            header(["Case", *headings])
            for label, *call in rows:
                if re.search(options.only, label, re.IGNORECASE):
                    row([label, *pool.submit(quietly, *call).result()])


if __name__ == "__main__":
    main()
