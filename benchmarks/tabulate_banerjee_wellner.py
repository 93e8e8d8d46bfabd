"""Simulate the Banerjee-Wellner distribution D, and write the table that the package ships.

    python benchmarks/tabulate_banerjee_wellner.py [--paths N] [--write]

D is the integral of g² − g0², where g is the slope of the greatest convex minorant of W(t) + t²,
and g0 is the same slope held at or below 0 left of the origin and at or above 0 right of it. On a
grid, both are isotonic regressions of the path's increments.

A grid misses the path's minima by an amount of order √step, but misses all of them alike, and D
depends on their differences only. That leaves a bias of order step. Each path is read on three
grids: the two finest extrapolate to a step of 0, and the two coarsest show how well that works.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.special import erf

Floats = NDArray[np.float64]

SEED = 2001
STEP = 0.004
CELLS = 752  # On each side. The two slopes differ beyond |t| = 3 far more rarely than is tabulated.
COARSENINGS = (1, 4, 16)
BATCH = 20
# D's quantiles are taken at the levels P(|Z| < z) for a standard normal Z. The square root of the
# quantile is so nearly linear in z that more knots would only add noise.
KNOTS = np.arange(1, 16) / 4
PUBLISHED = {0.5: 0.28506, 0.75: 0.80694, 0.9: 1.60246, 0.95: 2.26916, 0.99: 3.83630}
TABLE = Path(__file__).parents[1] / "isomodels" / "distributions" / "banerjee_wellner.csv"


def isotonic_rows(rows: Floats) -> Floats:
    """Fit each row, in one call: lifting each above the last keeps them from pooling."""
    lift = (np.ptp(rows) + 1) * np.arange(len(rows))[:, None]
    return isotonic_regression((rows + lift).ravel()).x.reshape(rows.shape) - lift


def statistic(slopes: Floats, step: float) -> Floats:
    """Return D for each row of increments per unit time, on a grid symmetric about 0."""
    half = slopes.shape[1] // 2
    sides = isotonic_rows(slopes.reshape(-1, half)).reshape(slopes.shape)
    free = isotonic_rows(sides)
    pinned = np.hstack([np.minimum(sides[:, :half], 0), np.maximum(sides[:, half:], 0)])
    return step * np.einsum("ij,ij->i", free - pinned, free + pinned)


def simulate(n_paths: int) -> Floats:
    """Return draws of D, with one row for each grid and one column for each path."""
    rng = np.random.default_rng(SEED)
    drift = 2 * STEP * (np.arange(-CELLS, CELLS) + 0.5)
    draws = np.empty((len(COARSENINGS), n_paths))
    for start in range(0, n_paths, BATCH):
        size = min(BATCH, n_paths - start)
        slopes = drift + rng.standard_normal((size, 2 * CELLS)) / np.sqrt(STEP)
        for row, factor in zip(draws, COARSENINGS, strict=True):
            coarse = slopes.reshape(size, -1, factor) @ np.full(factor, 1 / factor)
            row[start : start + size] = statistic(coarse, factor * STEP)
    return draws


def extrapolate(fine: Floats, coarse: Floats) -> Floats:
    """Remove a bias in proportion to the step, given results at one step and at four times it."""
    return fine + (fine - coarse) / 3


def report(draws: Floats) -> None:
    levels = np.array(list(PUBLISHED))
    fine, middle, coarse = np.quantile(draws, levels, axis=1).T
    parts = [np.quantile(part, levels) for part in np.array_split(draws[0], 40)]
    rows = {
        "level": levels,
        f"step {16 * STEP}": coarse,
        f"step {4 * STEP}": middle,
        f"step {STEP}": fine,
        "step 0, from the coarsest two": extrapolate(middle, coarse),
        "step 0, from the finest two": extrapolate(fine, middle),
        "standard error": np.std(parts, axis=0, ddof=1) / np.sqrt(len(parts)),
        "published": np.array(list(PUBLISHED.values())),
    }
    for name, values in rows.items():
        print(f"{name:30}", *(f"{value:8.4f}" for value in values))


def main() -> None:
    parser = argparse.ArgumentParser(description="Tabulate the Banerjee-Wellner distribution.")
    parser.add_argument("--paths", type=int, default=1_600_000)
    parser.add_argument("--write", action="store_true", help="replace the package's table")
    options = parser.parse_args()

    draws = simulate(options.paths)
    report(draws)
    if options.write:
        fine, middle, _ = np.quantile(draws, erf(KNOTS / np.sqrt(2)), axis=1).T
        header = (
            f"Written by benchmarks/{Path(__file__).name}: {options.paths} paths, seed {SEED}.\n"
            "z, and the quantile of D at the level P(|Z| < z) for a standard normal Z"
        )
        table = np.column_stack([KNOTS, extrapolate(fine, middle)])
        np.savetxt(TABLE, table, fmt=["%.2f", "%.5f"], delimiter=",", header=header)


if __name__ == "__main__":
    main()
