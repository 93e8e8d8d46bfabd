"""The optimality conditions of a fit, from its public results and the data alone.

Each public function here can be an entry's `optimal`. It takes the entry, the rows that were
fitted, and the results. A model with another likelihood works out its rows' scores, and passes
them to `check_scores`.
"""

import numpy as np
from corpus import cones, reading
from scipy import linalg, optimize
from solver.reference import deviance_and_score

# Scores are scaled to unit length, so this is roughly a distance in standard errors.
TOLERANCE = 1e-5


def per_row(entry, rows, option, default):
    """Return an option such as `weights`, which an entry gives as the name of a column."""
    name = entry.options.get(option)
    return np.full(len(rows), float(default)) if name is None else rows[name].to_numpy(float)


def _weights(entry, rows):
    return per_row(entry, rows, "weights", 1) * per_row(entry, rows, "freq_weights", 1)


def _loss_name(entry, rows):
    """Return the family, or the link of a binomial model, as `deviance_and_score` takes it."""
    links = [shape.link for shape in reading.shapes(entry.formula, rows) if shape.link]
    link = entry.options.get("link", links[0] if links else None)
    family = entry.options.get("family", "").removeprefix("quasi")
    if link in ("logit", "probit", "cloglog") or family == "binomial":
        return link or "logit"
    return family or ("poisson" if link == "log" else "gaussian")


def curves_on_rows(entry, rows, res):
    """Yield the name, the shape and the fitted values of each shape term."""
    shapes = reading.shapes(entry.formula, rows)
    for (name, curve), shape in zip(res.terms.items(), shapes, strict=True):
        columns = [*shape.columns, *([] if shape.by is None else [shape.by])]
        if len(columns) == 1:
            yield name, shape, curve(columns[0])
        else:
            labels = curve.to_frame().columns[:-1]
            yield name, shape, curve(dict(zip(labels, columns, strict=True)))


def has_shapes(entry, rows, res):
    """Check that each curve has its shape, which is all that a penalised fit has in common."""
    rows = rows[_weights(entry, rows) > 0]
    for name, shape, curve in curves_on_rows(entry, rows, res):
        distance = cones.distance_from_shape(shape, curve)
        assert distance < 1e-9, f"{name} is {distance:.1e} from its shape"


def check_scores(entry, rows, res, score, *, floor=0.0):
    """Check that no move of a curve or, unless debiased, of a coefficient raises the likelihood.

    `score` is the slope of the log-likelihood in each row's linear predictor. `floor` is a length
    below which the scores are rounding, as those of a perfect fit are.
    """
    score = score / (max(np.linalg.norm(score), floor) or 1)
    counts = per_row(entry, rows, "freq_weights", 1)
    for name, shape, curve in curves_on_rows(entry, rows, res):
        distance = cones.distance_from_best(shape, curve, score, counts)
        assert distance < TOLERANCE, f"{name} is {distance:.1e} from the best curve of its shape"
    if not entry.fit.get("debias"):
        columns = reading.linear_columns(entry.formula, rows).to_numpy()
        basis = np.linalg.qr(columns)[0]
        distance = np.abs(score @ basis / np.abs(basis).max(axis=0)).max()
        assert distance < TOLERANCE, f"the coefficients are {distance:.1e} from the best"


def _check_sum_of_terms(entry, rows, res, eta):
    """Check that the linear predictor is the offset, the curves and the columns times `params`."""
    finite = np.isfinite(eta)
    parts = [per_row(entry, rows, "offset", 0), np.log(per_row(entry, rows, "exposure", 1))]
    parts += [curve for _, _, curve in curves_on_rows(entry, rows, res)]
    parts = np.array(parts)[:, finite]
    left = eta[finite] - parts.sum(axis=0)
    columns = reading.linear_columns(entry.formula, rows)[finite]
    assert columns.shape[1] == len(res.params), f"patsy makes the columns {list(columns)}"
    # Rows without weight are left out here, but they count in the mean that `center` learns.
    learned = len(rows) < len(res.fittedvalues) and "center(" in entry.formula
    if set(columns) == set(res.params.index) and not learned:
        coefficients = res.params[columns.columns].to_numpy()
    else:
        # patsy spells some transforms differently, or spans them with other columns.
        sizes = np.abs(columns.to_numpy()).max(axis=0, initial=1e-300)
        coefficients = np.linalg.lstsq(columns / sizes, left)[0] / sizes
    parts = np.vstack([parts, (columns.to_numpy() * coefficients).T])
    gap = np.abs(eta[finite] - parts.sum(axis=0)).max(initial=0)
    assert gap <= 1e-8 * np.abs(parts).max(initial=1), f"the terms miss their sum by {gap:.1e}"


def maximises_likelihood(entry, rows, res):
    """Check the Karush-Kuhn-Tucker conditions of an additive model, and its deviance."""
    y, trials = reading.response(entry.formula, rows)
    weights, eta = trials * _weights(entry, rows), res.predict(which="linear").to_numpy()
    rows, y, eta, weights = (values[weights > 0] for values in (rows, y, eta, weights))
    finite = np.isfinite(eta)
    assert not np.isnan(eta).any(), "a fitted row has no linear predictor"
    assert (y[~finite] == (eta[~finite] > 0)).all(), "an infinite fit isn't its row's response"
    _check_sum_of_terms(entry, rows, res, eta)

    loss, score = _loss_name(entry, rows), np.zeros(len(rows))
    with np.errstate(over="ignore", under="ignore"):
        deviance, score[finite] = deviance_and_score(loss, y[finite], eta[finite])
    size = np.linalg.norm(weights * y) * 1e-7 if loss == "gaussian" else 0.1 * weights.min()
    check_scores(entry, rows, res, weights * score, floor=size)
    expected = weights[finite] @ deviance
    slack = 1e-14 * (weights @ y**2) + (loss != "gaussian") * 1e-8
    assert np.isclose(res.deviance, expected, 1e-7, slack), f"the deviance should be {expected}"


def _isotonic_link(index, y, weights, increasing):
    """Return the isotonic fit on an index. Values that differ by rounding alone are tied."""
    order = np.argsort(index)
    points = np.empty(len(index), dtype=int)
    points[order] = np.cumsum(np.diff(index[order], prepend=-np.inf) > 1e-13 * np.ptp(index)) - 1
    totals = np.bincount(points, weights)
    means = np.bincount(points, weights * y) / totals
    return optimize.isotonic_regression(means, weights=totals, increasing=increasing).x[points]


def _distance_from_crossing(columns, index, y, weights, increasing):
    """Return the least length, in standard errors, of an average of the scores near a direction.

    The score is a step function, so it crosses zero without reaching it. The directions tried lie
    within about half a standard error.
    """
    weights = weights / weights.mean()
    root, n = np.sqrt(weights)[:, None], len(y)
    columns, index = (v - np.average(v, axis=0, weights=weights) for v in (columns, index))
    white = columns @ np.linalg.inv(np.linalg.qr(root * columns, mode="r"))
    direction = (weights * index) @ white
    direction /= np.linalg.norm(direction)
    across = white @ linalg.null_space(direction[None])

    fitted = _isotonic_link(index, y, weights, increasing)
    noise = np.sqrt(weights @ (y - fitted) ** 2 / n)
    signal = np.sqrt(weights @ (fitted - np.average(fitted, weights=weights)) ** 2)
    if min(noise, signal) <= 1e-9 * np.abs(y).max():
        return 0.0
    turns = np.random.default_rng(0).normal(size=(20 * across.shape[1], across.shape[1]))
    turns *= np.geomspace(1e-4, 0.5, len(turns))[:, None] * min(noise / signal, 0.1)
    scores = []
    for turn in [0 * turns[0], *turns, *-turns]:
        link = _isotonic_link(white @ direction + across @ turn, y, weights, increasing)
        scores.append((weights * (y - link)) @ across / noise)
    # The last equation, which weighs heavily, makes the mix an average.
    system = np.vstack([np.transpose(scores), np.full(len(scores), 1e3)])
    target = np.append(np.zeros(across.shape[1]), 1e3)
    return optimize.nnls(system, target)[1] / np.sqrt(across.shape[1])


def solves_index_score(entry, rows, res):
    """Check that the link is the isotonic fit on the index, and that the score crosses zero."""
    y, weights = reading.response(entry.formula, rows)[0], _weights(entry, rows)
    index, increasing = (
        res.predict(which="linear").to_numpy(),
        entry.options.get("increasing", True),
    )
    columns = reading.linear_columns(entry.formula, rows).drop(columns="Intercept")
    assert np.isclose(res.params @ res.params, 1), "the direction isn't of unit length"
    if set(columns) == set(res.params.index):
        np.testing.assert_allclose(index, columns @ res.params, atol=1e-9 * np.abs(index).max())
    link = _isotonic_link(index, y, weights, increasing)
    np.testing.assert_allclose(res.fittedvalues, link, atol=1e-8 * np.abs(y).max())

    # The other estimators solve other equations. So does a fit whose direction isn't pinned down,
    # which warns and has no standard errors.
    plain = entry.fit.get("method", "score") == "score" and not entry.fit.get("debias")
    if plain and res.bse.notna().all():
        distance = _distance_from_crossing(columns.to_numpy(), index, y, weights, increasing)
        # This is what `converged` promises.
        assert distance < 0.1, f"the score stays {distance:.2f} standard errors from zero"
