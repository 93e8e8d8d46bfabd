"""The groups' chains laid end to end, against one cone for each group."""

import numpy as np
import pytest

import isomodels as im
from isomodels._families.binomial import Logit
from isomodels._families.gaussian import GAUSSIAN
from isomodels._shapes.chain import Chain
from isomodels._shapes.grouped import Grouped
from isomodels._shapes.grouped_chains import GroupedChains
from isomodels._solver.problem import Problem
from isomodels._solver.solve import solve
from isomodels._types import Points


def both_cones(rng, n, n_groups, increasing):
    # Even codes leave groups that were never seen, and squaring leaves some of a single row.
    group = 2 * (n_groups * rng.uniform(size=n) ** 2).astype(np.intp)
    points = Points((rng.normal(size=n).round(2),), group)

    def chain(own, rows):
        return Chain.build(own.columns[0], increasing=increasing)

    return points, GroupedChains.of(points, increasing=increasing), Grouped.build(points, chain)


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("family", [GAUSSIAN, Logit()])
@pytest.mark.parametrize(("n", "n_groups"), [(60, 3), (200, 40), (3500, 8), (3500, 330)])
def test_the_optimum_is_the_same(n, n_groups, family, increasing):
    rng = np.random.default_rng(n_groups)
    points, *cones = both_cones(rng, n, n_groups, increasing)
    x = np.column_stack([np.ones(n), rng.normal(size=n)])
    eta = x[:, 1] / 2 + (1 if increasing else -1) * points.columns[0] / 2
    weight = rng.integers(1, 4, size=n).astype(float)
    y = family.draw(family.mean(eta), weight, 1.0, rng).astype(float)
    rows = y, x, weight, np.zeros(n), family
    joined, apart = (solve(Problem(*rows, (cone,), np.ones(n))) for cone in cones)
    assert joined.converged
    np.testing.assert_allclose(family.mean(joined.eta), family.mean(apart.eta), atol=1e-6)
    np.testing.assert_array_equal(joined.infinite_ends[0], apart.infinite_ends[0])


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("bare", [True, False])
def test_curves_are_read_alike(increasing, bare):
    rng = np.random.default_rng(0)
    _, joined, apart = both_cones(rng, 150, 30, increasing)
    assert joined.ranges(np.ones(150)) == apart.ranges(np.ones(150))
    values = rng.normal(size=joined.rows.size)
    for upward in True, False:
        closures = (cone.closure(values > 1, upward=upward) for cone in (joined, apart))
        np.testing.assert_array_equal(*closures)
    cones = [cone.without_rows() if bare else cone for cone in (joined, apart)]
    new = Points((rng.normal(size=2000).round(2),), rng.integers(-1, 62, size=2000))
    for interpolate in True, False:
        curves = (cone.evaluate(values, new, interpolate=interpolate) for cone in cones)
        np.testing.assert_array_equal(*curves)
    for question in "outside", "open_sides", "stretch_labels":
        np.testing.assert_array_equal(*(getattr(cone, question)(new) for cone in cones))


def test_sizes_that_would_take_minutes_are_refused():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=6000), "w": rng.normal(size=6000), "row": np.arange(6000)}
    with pytest.raises(ValueError, match=r"smooth='auto' needs .* smooth=True"):
        im.isoreg("y ~ iso(w, by=row // 30, smooth='auto')", data).fit()
    res = im.isoreg("y ~ iso(w, by=row // 3)", data).fit()
    with pytest.raises(ValueError, match="at least 4,001 coefficients"):
        res.effects()
