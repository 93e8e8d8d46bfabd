"""What instruments add to a summary, and to the warnings of a fit."""

from __future__ import annotations

from isomodels._additive.instruments.identification import (
    endogenous_names,
    idle_instruments,
    why_idle,
)
from isomodels._additive.instruments.members import InstrumentTests
from isomodels._inference.instruments.first_stage import Strength
from isomodels._messages import listed
from isomodels._regression.fitted import Fitted
from isomodels._regression.troubles import Trouble
from isomodels._results.layout import Content, Facts, Rows, number

# The rule of thumb of Staiger and Stock (1997).
_WEAK_F = 10


def instrument_troubles(fitted: Fitted) -> list[Trouble]:
    """Return the warning about instruments that were left out, if any were."""
    first = fitted.estimate.first_stage
    if first is None or not (idle := idle_instruments(first)):
        return []
    message = (
        f"Not every instrument was used: {why_idle(fitted.design, idle)}. The other "
        f"{first.n_instruments} give the same fit, so it is safe to drop that from the formula."
    )
    return [(message, "SpecificationWarning")]


def _first_stage_rows(found: dict[str, Strength]) -> Rows:
    rows = [
        ["First stage", "F" if len(found) == 1 else "Conditional F", "P>F", "Partial R-squared"]
    ]
    for name, own in found.items():
        rows.append(
            [name, number(own.fvalue, 2), f"{own.pvalue:.3f}", number(own.partial_rsquared, 4)]
        )
    return rows


def _strength_notes(found: dict[str, Strength]) -> list[str]:
    notes = [
        f"The first-stage F of {name!r} is NaN. {own.obstacle}"
        for name, own in found.items()
        if own.obstacle
    ]
    if weak := [name for name, own in found.items() if own.fvalue < _WEAK_F]:
        notes.append(
            f"The instruments are weak for {listed(weak)}: the first-stage F is below {_WEAK_F}. "
            "The estimates may then lean towards least squares, and Wald intervals may be too "
            "short, those of curves too. Use conf_int(method='ar') and ar_test, which stay valid."
        )
    return notes


def _overidentification_facts(results: InstrumentTests) -> Facts:
    test, obstacle = results._overidentification()
    if obstacle:
        return []
    name = "Hansen J" if results._fitted.estimate.errors.robust else "Sargan"
    return [
        (f"{name} ({test.df_num} df)", number(test.statistic)),
        (f"Prob ({name})", f"{test.pvalue:.3f}"),
    ]


def with_instruments(content: Content, results: InstrumentTests) -> Content:
    """Add the instruments, the first stage and any test of overidentification to a summary."""
    first, design = results._fitted.estimate.first_stage, results._design
    if first is None:
        return content
    facts = [("No. Instruments", str(first.n_instruments))]
    if first.n_instruments > first.n_endogenous:
        facts += _overidentification_facts(results)
    terms = ", ".join(product.name for product in design._source.formula.instruments)
    roles = f"Instrumented: {', '.join(endogenous_names(design))}. Excluded instruments: {terms}."
    n_measures = sum("R-squared" in label for label, _ in content.right)
    return Content(
        "Isotonic IV Regression Results",
        content.left,
        [*content.right[:n_measures], *facts, *content.right[n_measures:]],
        [*content.tables, _first_stage_rows(results._strengths)],
        [roles, *_strength_notes(results._strengths), *content.notes],
    )
