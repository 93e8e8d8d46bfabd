"""A survival time, whose hazard is a baseline times the exponential of the predictor."""

from __future__ import annotations

from isomodels._families.base import LinkOnly, LogLink


class Hazard(LinkOnly, LogLink):
    """The mean is the hazard ratio. Each rule for ties gives a likelihood, and so a family."""

    link_label = "log hazard"
    ratio_name = "hazard ratio"
    raised = "the hazard"
    takes_exposure = False
    floor = 0.0
    response_form = (
        "must be a time, as one column of numbers. Pass the event as status=, and make dates into "
        "durations, as in (end - start).dt.days"
    )
    response_rule = "is a time, so it cannot be negative"
    response_remedy = "Correct those rows, or measure time from an earlier origin."

    def __init__(self, name: str) -> None:
        self.name = name

    def cases(self, *, robust: bool) -> tuple[str, ...]:
        return ("cox", "robust cox") if robust else ("cox",)


EFRON, BRESLOW = Hazard("Cox"), Hazard("Cox (Breslow)")
