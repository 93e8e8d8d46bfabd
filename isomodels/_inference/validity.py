"""The one table of which method is valid in which case.

A *case* is something about a fit that can spoil a method: the shape of a term, the kind of
covariance, or the estimator. A method is offered only if every case that applies lists it, so a new
case or a new method is refused until it is added here. The refusals and the table in the manual
are both made from this module.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from isomodels._inference.errors.clustered import is_nested
from isomodels._inference.estimate import Estimate
from isomodels._inference.penalties.shrinkage import is_shrunk
from isomodels._inference.penalties.smoothness import is_smoothed
from isomodels._shapes.base import Cone


@dataclass(frozen=True)
class Method:
    """A way to test or to make an interval."""

    # The subject of a refusal, and the heading of the method's column in the manual.
    title: str
    heading: str
    # How a user asks for it.
    call: str
    # The methods that answer the same question, best first.
    instead: tuple[str, ...] = ()


@dataclass(frozen=True)
class Case:
    """Something about a fit that limits the methods."""

    # Completes "... isn't valid", and names the case's row in the manual.
    phrase: str
    heading: str
    valid: frozenset[str]
    # What to do when no other method answers the question either.
    remedy: str = ""


METHODS = {
    "wald": Method("A Wald test", "Wald", "wald_test (method='wald')"),
    "lr": Method("A likelihood ratio", "LR", "lr_test (method='lr')", ("el", "wald")),
    "el": Method("Empirical likelihood", "EL", "el_test (method='el')", ("wald",)),
    "bootstrap": Method("The bootstrap", "Bootstrap", "method='bootstrap'", ("wald",)),
    "simulate": Method("A simulated test", "Simulated", "method='simulate'", ("score",)),
    "score": Method("The score test", "Score", "method='score'", ("simulate",)),
    "wald_band": Method("A Wald interval", "Wald band", "method='wald'"),
    "lr_band": Method("A likelihood-ratio interval", "LR band", "method='lr'", ("wald_band",)),
    # In a model with no step function, method="lr" gives Wald intervals on the splines' own bases.
    "spline_band": Method("A spline's own band", "Spline band", "method='lr'", ("wald_band",)),
    "chernoff": Method("Chernoff's law", "Chernoff", "method='chernoff'", ("lr_band", "wald_band")),
    "point_test": Method("lr_test_point", "Point test", "lr_test_point", ("prediction",)),
    "prediction": Method(
        "An interval for a prediction",
        "Wald prediction",
        "get_prediction(...).summary_frame(method='wald')",
    ),
}


def _case(phrase: str, heading: str, valid: str, remedy: str = "") -> Case:
    return Case(phrase, heading, frozenset(valid.split()), remedy)


_COEFFICIENTS = "wald lr el bootstrap"
_WALD = "wald wald_band prediction"

CASES = {
    "steps": _case(
        "for a step function",
        "A step function",
        f"{_COEFFICIENTS} {_WALD} simulate score lr_band chernoff point_test",
    ),
    "parametric": _case(
        "for a smooth term or a partial order",
        "A smooth term or a partial order",
        f"{_COEFFICIENTS} {_WALD} simulate score lr_band spline_band",
    ),
    "bends": _case(
        "for a convex or concave term",
        "A convex or concave term",
        f"{_COEFFICIENTS} {_WALD} simulate score",
    ),
    "surface": _case(
        "for a surface",
        "A surface",
        f"{_COEFFICIENTS} simulate",
        "Additive terms, as in iso(a) + iso(b), have intervals.",
    ),
    "robust": _case(
        "under cov_type={cov_type!r}",
        "HC errors",
        f"{_WALD} el bootstrap simulate score lr_band spline_band chernoff",
    ),
    "cluster": _case(
        "under cov_type={cov_type!r}",
        "Clustered errors",
        f"{_WALD} el bootstrap simulate score spline_band",
    ),
    "two-way": _case(
        "under two-way clustering",
        "Two-way clustering",
        f"{_WALD} spline_band",
        "Cluster on the coarser set alone, or read the curve's contrasts in effects().",
    ),
    "HAC": _case(
        "under cov_type={cov_type!r}",
        "HAC errors",
        f"{_WALD} simulate score spline_band",
    ),
    "panel HAC": _case(
        "under cov_type={cov_type!r}",
        "HAC errors for a panel",
        f"{_WALD} score",
        "Use cov_type='cluster'.",
    ),
    "absorbed": _case(
        "beside absorbed effects",
        "Absorbed effects",
        "wald lr el bootstrap simulate score wald_band",
        "Each effect rests on its own few rows, so only differences have intervals. Read those in "
        "effects(), or write the effects as dummies, with C().",
    ),
    "across": _case(
        "when it resamples rows across the levels of absorbed effects",
        "Absorbed effects, not nested in clusters",
        "wald lr el simulate score wald_band",
        "Use cov_type='cluster', with clusters that hold whole levels.",
    ),
    "binomial panel": _case(
        "in a binomial model with absorbed effects",
        "Absorbed effects in a binomial model",
        "wald lr el bootstrap score wald_band",
    ),
    "gaps": _case(
        "when the ranges of some levels don't overlap",
        "Ranges that don't overlap",
        f"{_COEFFICIENTS} {_WALD} simulate score",
    ),
    "debiased": _case(
        "for a debiased estimate, which doesn't maximise the likelihood",
        "`debias=True`",
        f"{_WALD} el bootstrap simulate score lr_band spline_band chernoff point_test",
    ),
    "instrumented": _case(
        "in a model with instruments",
        "Instruments",
        f"{_WALD} score",
        "Read the curve's contrasts in effects().",
    ),
    "shrunk": _case(
        "for curves that shrink= has drawn in",
        "`shrink=True`",
        f"{_WALD} lr el simulate score",
        "Fit again without shrink.",
    ),
    "smoothed": _case(
        "in a model with smooth='auto'",
        '`smooth="auto"`',
        f"{_WALD} el simulate score",
        "Fit again with smooth=True.",
    ),
    "cox": _case("in a Cox model", "A Cox model", f"{_WALD} lr simulate score"),
    "robust cox": _case(
        "in a Cox model under cov_type={cov_type!r}",
        "A Cox model with robust errors",
        f"{_WALD} score",
    ),
    "ordinal": _case("in an ordinal model", "An ordinal model", f"{_WALD} lr simulate score"),
    "robust ordinal": _case(
        "in an ordinal model under cov_type={cov_type!r}",
        "An ordinal model with robust errors",
        f"{_WALD} score",
    ),
}


def _shape_case(cone: Cone[Any]) -> str:
    if cone.multivariate:
        return "surface"
    if cone.stepped:
        return "steps"
    return "parametric" if cone.parametric else "bends"


def _fit_cases(estimate: Estimate) -> list[str]:
    """Return the cases that the covariance and the estimator bring."""
    errors, cases = estimate.errors, []
    if len(errors.groups) > 1:
        cases.append("two-way")
    elif errors.serial and errors.groups:
        cases.append("panel HAC")
    elif errors.dependent:
        cases.append(errors.kind)
    elif errors.robust:
        cases.append("robust")
    if (levels := estimate.fit.problem.levels) is not None:
        cases.append("absorbed")
        if not any(is_nested(levels.sets[levels.largest], codes) for codes in errors.groups):
            cases.append("across")
        if estimate.fit.problem.family.has_trials:
            cases.append("binomial panel")
    if estimate.fit.problem.gaps:
        cases.append("gaps")
    if estimate.instrumented:
        cases.insert(0, "instrumented")
    if estimate.debiased:
        cases.append("debiased")
    if is_shrunk(estimate.fit.problem):
        cases.append("shrunk")
    if is_smoothed(estimate.fit.problem):
        cases.append("smoothed")
    cases += estimate.fit.problem.family.cases(robust=errors.robust)
    return cases


def cases_of(estimate: Estimate, terms: Iterable[int] | None = None) -> list[Case]:
    """Return the cases that apply to a question about some shape terms; by default, all."""
    cones = estimate.fit.problem.cones
    asked = cones if terms is None else [cones[term_index] for term_index in terms]
    return [CASES[name] for name in [*map(_shape_case, asked), *_fit_cases(estimate)]]


def is_valid(method: str, estimate: Estimate, terms: Iterable[int] | None = None) -> bool:
    """Say whether a method is valid for a question about some shape terms; by default, all."""
    return all(method in case.valid for case in cases_of(estimate, terms))


def require(method: str, estimate: Estimate, terms: Iterable[int] | None = None) -> None:
    """Refuse a method that isn't valid, and name those that are."""
    cases = cases_of(estimate, terms)
    obstacles = [case for case in cases if method not in case.valid]
    if not obstacles:
        return
    others = [
        METHODS[other].call
        for other in METHODS[method].instead
        if all(other in case.valid for case in cases)
    ]
    remedies = [case.remedy for case in obstacles if case.remedy]
    way_out = f"Use {' or '.join(others)}." if others else " ".join(remedies[:1])
    phrase = obstacles[0].phrase.format(cov_type=estimate.errors.kind)
    raise ValueError(f"{METHODS[method].title} isn't valid {phrase}. {way_out}".strip())


def markdown_table(methods: Iterable[str]) -> str:
    """Return the columns of the table for some methods, as the manual shows them."""
    methods = list(methods)
    lines = [["Case", *(METHODS[method].heading for method in methods)]]
    lines.append(["---"] * len(lines[0]))
    for case in CASES.values():
        lines.append([case.heading, *("yes" if name in case.valid else "–" for name in methods)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
