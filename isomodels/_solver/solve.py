"""The one solver, for every objective and every mix of shapes, and its choice of directions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from math import prod

from isomodels._progress import progress
from isomodels._solver.problem import Cones, Fit, PassedOver, Problem, State
from isomodels._solver.rounds import OnLarge, solve_directed

# With more combinations than this, only one term's direction is changed at a time.
ALL_DIRECTIONS_UP_TO = 64
_MOST_ALTERNATIONS = 50


def _identity(cones: Cones) -> tuple[int, ...]:
    """Return a key for one combination of directions, since cones can't be hashed."""
    return tuple(map(id, cones))


def _candidates(choices: tuple[Cones, ...], best: Callable[[], Cones]) -> Iterator[Cones]:
    """Yield the combinations of directions to compare; `best()` gives the best one so far."""
    if not choices:
        return
    if prod(map(len, choices)) <= ALL_DIRECTIONS_UP_TO:
        yield from product(*choices)
        return
    for term_index, options in enumerate(choices):
        for cone in options:
            yield (*best()[:term_index], cone, *best()[term_index + 1 :])


def solve(
    problem: Problem,
    start: State | None = None,
    on_large: OnLarge | None = None,
    *,
    other_starts: Iterable[PassedOver] = (),
    within: Fit | None = None,
) -> Fit:
    """Return the optimum, over the open directions too.

    `start` must lie in `problem.cones`. `on_large` is called once if the fit turns out slow, so
    that a check can run without waiting for the end. The other directions start from
    `other_starts`, which are those of a problem much like this one, or else from flat curves.

    `within` is the optimum of a problem that this one restricts. In any direction where that one
    has no recession, this one can have none, and the costly search for one is spared.
    """
    wider = [] if within is None else [within, *(other.outline for other in within.passed_over)]
    finite = {_identity(fit.problem.cones) for fit in wider if fit.converged and not fit.recessions}
    starts = {_identity(other.outline.problem.cones): other.outline.state for other in other_starts}

    def solve_in(cones: Cones, state: State | None) -> Fit:
        directed = problem if cones is problem.cones else replace(problem, cones=cones)
        return solve_directed(directed, state, on_large, may_recede=_identity(cones) not in finite)

    best = solve_in(problem.cones, start)
    passed_over, improved = dict[tuple[int, ...], PassedOver](), True

    def best_cones() -> Cones:
        return best.problem.cones

    while improved:
        improved = False
        for cones in progress(_candidates(problem.choices, best_cones), "Directions"):
            if _identity(cones) in passed_over or _identity(cones) == _identity(best_cones()):
                continue
            fit = solve_in(cones, starts.get(_identity(cones)))
            if fit.objective < best.objective * (1 - 1e-10):
                best, fit, improved = fit, best, True
            passed_over[_identity(fit.problem.cones)] = PassedOver.of(fit)
    return replace(best, passed_over=tuple(passed_over.values())) if passed_over else best


def solve_like(problem: Problem, cones: Cones, state: State) -> Fit:
    """Return the optimum, given the cones and the state of a fit to a similar response.

    Its curves are of use where the two problems share a cone, though their steps will all move.
    """
    if len(state.coef) != problem.x.shape[1] or problem.choices:
        return solve(problem)
    known = dict(zip(_identity(cones), state.faces, strict=True))
    faces = tuple(known.get(id(cone)) or cone.flat() for cone in problem.cones)
    return solve_directed(problem, State(state.coef, faces), None, sweep=True)


def other_directions(fit: Fit) -> Iterator[Fit]:
    """Yield the optimum in each combination of directions that lost to a fit's own.

    Only a fit that didn't come straight from `solve`, such as a loaded one, needs them fitted anew.
    """
    problem = fit.problem
    known = {_identity(other.outline.problem.cones): other for other in fit.passed_over}
    for cones in _candidates(problem.choices, lambda: problem.cones):
        if _identity(cones) in known:
            yield known[_identity(cones)].restored()
        elif _identity(cones) != _identity(problem.cones):
            yield solve(replace(problem, cones=cones, choices=()))


def alternate(
    problem: Problem, update: Callable[[Fit], Problem | None], on_large: OnLarge | None = None
) -> Fit:
    """Alternate the fit with an estimate of parameters that the loss can't profile out.

    A dispersion that is adjusted for the number of steps is one. `update` returns `fit.problem`
    with a new estimate in it, or None once that has settled. If it never does, the fit is returned
    as not converged.
    """
    fit = solve(problem, None, on_large)
    n_iter = fit.n_iter
    for _ in range(_MOST_ALTERNATIONS):
        if (updated := update(fit)) is None:
            return replace(fit, n_iter=n_iter)
        fit = solve(updated, fit.state)
        n_iter += fit.n_iter
    return replace(fit, n_iter=n_iter, converged=False)
