"""Size, power, coverage and speed of the single-index model, as Markdown tables.

Run ``python benchmarks/single_index.py --runs 1000``. Each run has its own seed, so the figures
don't depend on ``--jobs``.
"""

from __future__ import annotations

import argparse
import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import joblib
import numpy as np
import pandas as pd

import isomodels as im

PAPER = {  # Table 1 of Otsu, Takahata and Xu: adjusted, bootstrap, then the mean and the spread.
    100: ((4.7, 4.9, 6.1, 8.7), (8.1, 8.3, 9.0, 13.9), 0.577, 0.0528),
    500: ((4.2, 7.5, 15.9, 51.1), (6.6, 10.0, 18.1, 53.3), 0.576, 0.0166),
    1000: ((7.4, 14.8, 31.5, 86.1), (5.6, 18.2, 34.9, 87.8), 0.577, 0.0113),
}
OTHERS = ("skewed", "dummy", "ten", "binary")


class Design:
    """A law for the columns, a direction and a link."""

    def __init__(self, name: str, first: float = 1.0) -> None:
        self.name = name
        direction = {
            "paper": [first, 1, 1],
            "skewed": [2, 1, 1, 0],
            "dummy": [2, 1, 2, 0],
            "ten": [1, 1, -1] * 3 + [0],
            "thirty": [1, 1, -1] * 9 + [1, 1, 0],
            "binary": [2, 1, -1, 0],
        }[name]
        self.alpha = np.array(direction) / np.linalg.norm(direction)

    def columns(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Draw the columns."""
        places = np.arange(len(self.alpha))
        rho = {"paper": 0.0, "skewed": 0.6, "dummy": 0.6}.get(self.name, 0.3)
        root = np.linalg.cholesky(rho ** np.abs(places[:, None] - places))
        x = rng.normal(size=(n, len(places))) @ root.T
        if self.name == "skewed":
            x = np.exp(x / 2) + places + 1
        if self.name == "dummy":
            x[:, 2] = x[:, 2] > 0.5
        return x

    def link(self, index: np.ndarray) -> np.ndarray:
        """Return the mean response at values of the index."""
        if self.name == "paper":
            return index**3
        if self.name == "dummy":
            return index + np.exp(index / 2)
        if self.name == "binary":
            return -np.expm1(-np.exp(1.5 * index - 0.5))
        if self.name == "skewed":
            index = index - (np.exp(1 / 8) + np.arange(1, 5)) @ self.alpha
        return index + index**3 / 3

    def model(self, rng: np.random.Generator, n: int) -> Any:
        """Draw a sample, whose columns are named x1, x2 and so on."""
        x = self.columns(rng, n)
        mean = self.link(x @ self.alpha)
        y = 1.0 * (rng.random(n) < mean) if self.name == "binary" else mean + rng.normal(size=n)
        return im.SingleIndexModel(y, x)

    def covered(self, interval: pd.DataFrame) -> np.ndarray:
        """Return whether each coefficient lies in its interval."""
        lower, upper = interval.to_numpy().T
        return (lower <= self.alpha) & (self.alpha <= upper)


def simulate(run: Callable[..., Sequence[float]], args: Any, *cell: Any, runs: int = 0) -> Any:
    """Return one row for each run of a cell."""
    key = zlib.crc32(repr((run.__name__, cell)).encode())
    calls = (joblib.delayed(_one)(run, key, i, cell) for i in range(runs or args.runs))
    return np.array(joblib.Parallel(args.jobs)(calls), dtype=float)


def _one(run: Callable[..., Sequence[float]], key: int, i: int, cell: Any) -> Sequence[float]:
    with warnings.catch_warnings():
        # Runs that warn stay in the tables, and NaN counts as a miss.
        warnings.simplefilter("ignore")
        return run(np.random.default_rng([key, i]), i, *cell)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def percent(hits: np.ndarray) -> str:
    return f"{100 * np.mean(hits):.1f}"


def rejected(pvalues: np.ndarray) -> str:
    return percent(~(pvalues > 0.05))


def span(hits: np.ndarray) -> str:
    rates = 100 * hits.mean(axis=0)
    return f"{rates.min():.1f} to {rates.max():.1f}"


def paper_run(rng: np.random.Generator, seed: int, n: int, first: float) -> list[float]:
    res, null = Design("paper", first).model(rng, n).fit(), np.ones(3)
    return [
        res.el_test(null, score="raw").pvalue,
        res.el_test(null, score="raw", calibration="bootstrap", n_boot=199, seed=seed).pvalue,
        res.el_test(null).pvalue,
        res.params.iloc[0],
    ]


def paper(args: Any) -> None:
    rows, spreads = [], []
    for n, (*theirs, mean, spread) in PAPER.items():
        cells = [simulate(paper_run, args, n, first) for first in (1.0, 1.03, 1.05, 1.10)]
        for place, test in enumerate(("adjusted", "bootstrap", "orthogonal")):
            rates = [rejected(cell[:, place]) for cell in cells]
            if place < len(theirs):
                rates = [f"{a} ({b})" for a, b in zip(rates, theirs[place], strict=True)]
            rows.append([n, test, *rates])
        first = cells[0][:, 3]
        spreads.append([n, f"{first.mean():.3f} ({mean})", f"{first.std(ddof=1):.4f} ({spread})"])
    title = f"Rejections (%), the paper's in brackets; {args.runs} runs, 199 resamples"
    show(title, ["n", "Test", "Null", "1.03", "1.05", "1.10"], rows)
    show("The first coefficient, truly 0.577", ["n", "Mean", "Standard deviation"], spreads)


def size_run(rng: np.random.Generator, seed: int, name: str) -> list[float]:
    design = Design(name)
    res, alpha = design.model(rng, 500).fit(), design.alpha
    return [
        res.el_test(alpha).pvalue,
        res.el_test("x1 = x2" if name == "paper" else f"x{len(alpha)} = 0").pvalue,
        res.el_test((np.eye(len(alpha))[:1], alpha[:1])).pvalue,
        res.el_test(alpha, score="raw").pvalue,
        res.el_test(alpha, score="raw", calibration="weighted").pvalue,
    ]


def size(args: Any) -> None:
    header = ["Whole direction", "A zero", "x1 = its value", "Raw, adjusted", "Raw, weighted"]
    runs = dict.fromkeys(("paper", *OTHERS), 2 * args.runs) | {"thirty": args.runs}
    rows = (
        [name, count, *map(rejected, simulate(size_run, args, name, runs=count).T)]
        for name, count in runs.items()
    )
    show("Rejections (%) of a true null at 5%, n = 500", ["Design", "Runs", *header], rows)


def coverage_run(
    rng: np.random.Generator, seed: int, name: str, n: int, n_boot: int, options: dict[str, Any]
) -> list[float]:
    design = Design(name)
    model = design.model(rng, n)
    res = model.fit(n_boot=n_boot, seed=seed, **options)
    zero = res.t_test("x1 = x2" if name == "paper" else f"x{len(design.alpha)} = 0")
    return [
        *design.covered(res.conf_int()),
        *design.covered(model.fit(cov_type="sandwich", **options).conf_int()),
        float(np.squeeze(zero.pvalue)),
    ]


def _coverage_row(args: Any, *cell: Any, runs: int = 0) -> list[str]:
    out = simulate(coverage_run, args, *cell, runs=runs)
    boot, sandwich = np.hsplit(out[:, :-1], 2)
    return [percent(boot), span(boot), percent(sandwich), rejected(out[:, -1])]


COVERAGE = ["Bootstrap", "By coefficient", "Sandwich", "t test of a zero rejects"]


def coverage(args: Any) -> None:
    cells = [("paper", n) for n in PAPER] + [(name, 500) for name in OTHERS]
    rows = ([*cell, *_coverage_row(args, *cell, args.n_boot, {})] for cell in cells)
    title = f"Coverage (%) of 95% Wald intervals; {args.runs} runs, {args.n_boot} resamples"
    show(title, ["Design", "n", *COVERAGE], rows)


ESTIMATORS: dict[str, dict[str, Any]] = {
    "score": {},
    "debiased": {"debias": True},
    "efficient": {"method": "efficient"},
    "ls": {"method": "ls"},
}


def estimator_run(rng: np.random.Generator, seed: int, name: str) -> list[float]:
    design = Design(name)
    model = design.model(rng, 500)
    fits = [model.fit(**options) for options in ESTIMATORS.values()]
    errors = [np.sum((fit.params.to_numpy() - design.alpha) ** 2) for fit in fits]
    return [*errors, *(fit.converged for fit in fits)]


def estimators(args: Any) -> None:
    def row(name: str) -> list[str]:
        errors, converged = np.hsplit(simulate(estimator_run, args, name, runs=runs), 2)
        pairs = zip(np.sqrt(errors.mean(axis=0)), converged.T, strict=True)
        return [name, *(f"{error:.4f} ({percent(done)})" for error, done in pairs)]

    runs = max(args.runs // 4, 1)
    title = f"Root mean squared distance from the direction (% converged), n = 500; {runs} runs"
    show(title, ["Design", *ESTIMATORS], map(row, ("paper", *OTHERS)))
    runs = max(args.runs // 2, 1)
    rows = (
        [name, method, *_coverage_row(args, name, 500, 29, ESTIMATORS[method], runs=runs)]
        for name in ("paper", "skewed")
        for method in ("debiased", "efficient")
    )
    title = f"Coverage (%) with the other estimators, n = 500; {runs} runs, 29 resamples"
    show(title, ["Design", "Estimator", *COVERAGE], rows)


def link_run(rng: np.random.Generator, seed: int, name: str) -> list[float]:
    design = Design(name)
    res = design.model(rng, 500).fit(n_boot=29, seed=seed)
    new = design.columns(rng, 2)
    index = new @ design.alpha
    truth = design.link(index)[:, None]
    intervals = (
        res.link_function.conf_int(index)[["lower", "upper"]],
        res.link_function.conf_int(new @ res.params.to_numpy())[["lower", "upper"]],
        res.get_prediction(new).summary_frame()[["mean_ci_lower", "mean_ci_upper"]],
    )
    return [np.mean(np.prod(ends.to_numpy() - truth, axis=1) <= 0) for ends in intervals]


def link(args: Any) -> None:
    header = ["Link at a fixed index", "Link at a new row's fitted index", "`get_prediction`"]
    runs = max(args.runs // 2, 1)
    rows = (
        [name, *map(percent, simulate(link_run, args, name, runs=runs).T)]
        for name in ("paper", *OTHERS)
    )
    title = f"Coverage (%) of the mean at two random rows, n = 500; {runs} runs, 29 resamples"
    show(title, ["Design", *header], rows)


def speed(args: Any) -> None:
    import statsmodels.formula.api as smf

    def seconds(entry: Callable[..., Any], data: pd.DataFrame) -> float:
        start = time.perf_counter()
        entry("y ~ a + b + c + d + e", data).fit()
        return time.perf_counter() - start

    def row(name: str) -> list[str]:
        times = []
        for seed in range(7):
            rng = np.random.default_rng(seed)
            data = pd.DataFrame(rng.normal(size=(100_000, 5)), columns=list("abcde"))
            index, noise = data.sum(axis=1) / np.sqrt(5), rng.normal(size=len(data))
            data["y"] = index**3 + noise if name == "cubic" else 1.0 * (index + noise > 0)
            times.append([seconds(im.single_index, data), seconds(smf.ols, data)])
        ours, ols = np.median(times, axis=0)
        return [name, f"{ours:.3f}", f"{ols:.3f}", f"{ours / ols:.1f}"]

    title = "Seconds from formula to estimate, n = 100,000 with five columns; median of 7 samples"
    show(title, ["Response", "`single_index`", "`smf.ols`", "Ratio"], map(row, ("cubic", "binary")))


def main() -> None:
    tables = {each.__name__: each for each in (paper, size, coverage, estimators, link, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--n-boot", type=int, default=199, help="resamples in the coverage table")
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    args = parser.parse_args()
    for name in args.tables:
        tables[name](args)


if __name__ == "__main__":
    main()
