"""What must be true of any fit. The tests and `benchmarks/sweep.py` run the same checks.

A check that a new feature adds to every model is one more function in `CHECKS`.
"""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from corpus import reading
from corpus.entry import Entry

import isomodels as im

LONGEST_MESSAGE = 500


@dataclass
class Trial:
    """An entry's data, and what has come of fitting it so far."""

    entry: Entry
    data: pd.DataFrame
    folder: Path
    res: object = None
    refusal: str | None = None
    summary: str = ""
    caught: list = field(default_factory=list)
    # The reasons for which requests after the fit were refused.
    declined: list = field(default_factory=list)

    @property
    def rows(self):
        """The rows that were fitted."""
        return self.data.loc[self.res.fittedvalues.index]

    @property
    def warnings(self):
        """Each distinct warning, as "Category: message"."""
        return list(dict.fromkeys(f"{w.category.__name__}: {w.message}" for w in self.caught))

    @property
    def troubled(self):
        """Whether a warning was about the fit itself, and not just about doubtful input."""
        return any(not text.startswith("SpecificationWarning") for text in self.warnings)

    def ask(self, request, *args, **options):
        """Return what a method answers, or None if the package refuses it with a reason."""
        try:
            return request(*args, **options)
        except ValueError as error:
            if not _is_deliberate(error):
                raise
            self.declined.append(str(error))
            return None


def assert_same(found, expected, what):
    """Check that two tables agree up to rounding, in their gaps and infinite values too."""
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    assert found.shape == expected.shape, f"{what}: the shape is {found.shape}"
    differ = ~np.isclose(found, expected, rtol=1e-7, atol=1e-9 * size, equal_nan=True)
    assert not differ.any(), f"{what}: {found[differ][:3]} should be {expected[differ][:3]}"


def assert_holds(trial, table, what):
    """Check that each row's limits hold its estimate, or that a warning explains their absence."""
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy(float).T
    assert trial.troubled or not np.isnan([lower, upper]).any(), f"{what} is NaN in silence"
    slack = 1e-8 * (1 + np.abs(np.nan_to_num(estimate, posinf=0, neginf=0)))
    outside = (estimate < lower - slack) | (estimate > upper + slack)
    assert not outside.any(), f"{what} misses its estimate:\n{table[outside]}"


def keeps_complete_rows(trial):
    entry, data = trial.entry, trial.data
    named = [name for name in entry.options.values() if isinstance(name, str) and name in data]
    complete = data[[*reading.columns_used(entry.formula, data), *named]].notna().all(axis=1)
    if "subset" in entry.options:
        complete &= data[entry.options["subset"]]
    fitted = trial.res.fittedvalues.index
    assert complete[fitted].all(), "a row with a gap was fitted"
    assert len(fitted) == complete.sum() - entry.dropped, f"{len(fitted)} of {complete.sum()} rows"


def is_optimal(trial):
    if trial.res.converged:
        trial.entry.optimal(trial.entry, trial.rows, trial.res)
    else:
        assert any("ConvergenceWarning" in text for text in trial.warnings), "stopped in silence"


def has_errors_or_warns(trial):
    table = trial.res.tidy().select_dtypes("number")
    sound = np.isfinite(table).all(axis=None) and (trial.res.bse > 0).all()
    assert sound or trial.troubled, f"no warning explains this table:\n{table}"
    limits = trial.res.conf_int().dropna().to_numpy()
    assert (limits[:, 0] <= limits[:, 1]).all(), "an interval is reversed"


def summarises(trial):
    summary = trial.res.summary()
    trial.summary = summary.as_text()
    assert "<table" in summary.as_html()
    assert "\\begin{tabular}" in summary.as_latex()
    for name in [*trial.res.params.index, *getattr(trial.res, "terms", ())]:
        assert name[:20] in trial.summary, f"the summary leaves out {name}"


def predicts_its_rows(trial):
    res, rows = trial.res, trial.rows
    together = res.predict(rows)
    assert together.index.equals(rows.index), "predictions lost their rows' labels"
    assert_same(together, res.predict(), "the fitted rows, given again")
    assert_same(together, res.fittedvalues, "predictions and fitted values")
    for position in {0, len(rows) // 2, len(rows) - 1}:
        alone = res.predict(rows.iloc[[position]])
        among = together.iloc[[position]]
        # The largest prediction sets the scale of the rounding.
        assert_same(pd.concat([alone, together]), pd.concat([among, together]), "a row alone")


def bounds_its_curves(trial):
    for name, curve in getattr(trial.res, "terms", {}).items():
        points = curve.to_frame().iloc[:, :-1]
        middle = points.iloc[[len(points) // 2]]
        limits = trial.ask(curve.conf_int, middle if middle.shape[1] > 1 else middle.iloc[:, 0])
        if limits is not None:
            assert_holds(trial, limits, f"the interval for {name}")


def gives_effects(trial):
    table = trial.ask(trial.res.effects) if hasattr(trial.res, "effects") else None
    if table is not None:
        assert_holds(trial, table, "an effect's interval")


def bounds_a_prediction(trial):
    if not hasattr(trial.res, "get_prediction"):
        return
    row = trial.rows.iloc[[len(trial.rows) // 3]]
    table = trial.ask(lambda: trial.res.get_prediction(row).summary_frame())
    if table is not None:
        names = {"mean": "estimate", "mean_ci_lower": "lower", "mean_ci_upper": "upper"}
        assert_holds(trial, table.rename(columns=names), "a prediction's interval")


def tests_a_coefficient(trial):
    res = trial.res
    if not len(res.params):
        return
    last = np.eye(len(res.params))[-1:]
    for name in ("f_test", "lr_test", "el_test"):
        test = trial.ask(getattr(res, name), last) if hasattr(res, name) else None
        if test is not None:
            sound = 0 <= test.pvalue <= 1
            assert sound or trial.troubled, f"{name} gives p = {test.pvalue} in silence"


def gives_margins(trial):
    with warnings.catch_warnings():
        # Any model with a square or an interaction is told that its columns aren't its variables.
        warnings.filterwarnings("ignore", "More than one column or term")
        margins = trial.ask(trial.res.get_margeff) if hasattr(trial.res, "get_margeff") else None
    if margins is not None:
        table = margins.summary_frame()
        assert np.isfinite(table).all(axis=None) or trial.troubled, f"margins:\n{table}"


def plots(trial):
    for draw in (trial.res.plot, trial.res.plot_diagnostics):
        if (figure := trial.ask(draw)) is not None:
            assert any(axes.has_data() for axes in figure.axes), f"{draw.__name__} is empty"
            plt.close(figure)


def saves_and_loads(trial):
    res, path = trial.res, trial.folder / "model.isomodel"
    res.save(path)
    loaded = im.load(path)
    assert list(loaded.params.index) == list(res.params.index)
    assert_same(loaded.params, res.params, "loaded coefficients")
    assert_same(loaded.bse, res.bse, "loaded standard errors")
    assert_same(loaded.predict(trial.rows), res.predict(), "loaded predictions")


def saves_without_its_rows(trial):
    res, path = trial.res, trial.folder / "small.isomodel"
    res.save(path, data=False)
    loaded = im.load(path)
    assert loaded.summary().as_text() == res.summary().as_text()
    assert_same(loaded.predict(trial.rows), res.predict(), "predictions without the rows")
    table = trial.ask(res.effects) if hasattr(res, "effects") else None
    if table is not None:
        # A large basis is rounded in the file.
        pd.testing.assert_frame_equal(loaded.effects(), table, rtol=1e-3, atol=1e-6)


CHECKS = [
    keeps_complete_rows,
    is_optimal,
    has_errors_or_warns,
    summarises,
    predicts_its_rows,
    bounds_its_curves,
    gives_effects,
    bounds_a_prediction,
    tests_a_coefficient,
    gives_margins,
    plots,
    saves_and_loads,
    saves_without_its_rows,
]


def _is_deliberate(error):
    """Say whether the package raised an error itself, rather than letting a library's through."""
    trace = error.__traceback__
    while trace.tb_next is not None:
        trace = trace.tb_next
    source = Path(trace.tb_frame.f_code.co_filename)
    is_own_kind = type(error) is ValueError or type(error).__module__.startswith("isomodels.")
    return is_own_kind and source.is_relative_to(Path(im.__file__).parent)


def examine(trial):
    """Fit a trial and run every check. A refusal and the warnings are recorded, not judged."""
    entry, before = trial.entry, trial.data.copy()
    with warnings.catch_warnings(record=True) as trial.caught:
        warnings.simplefilter("always")
        try:
            trial.res = entry.model(entry.formula, trial.data, **entry.options).fit(**entry.fit)
        except ValueError as error:
            if not _is_deliberate(error):
                raise
            trial.refusal = str(error)
        else:
            for step in CHECKS:
                step(trial)
    pd.testing.assert_frame_equal(trial.data, before)
    for caught in trial.caught:
        ours = caught.category.__module__ == "statsmodels.tools.sm_exceptions"
        assert ours, f"a {caught.category.__name__} leaked from {caught.filename}: {caught.message}"
    warned = [str(caught.message) for caught in trial.caught]
    for message in [trial.refusal or "", *trial.declined, *warned]:
        assert len(message) <= LONGEST_MESSAGE, f"a message is too long: {message}"


def check(entry, folder):
    """Check an entry against all that it expects, and return its results (None if refused)."""
    trial = Trial(entry, entry.load(folder), folder)
    examine(trial)
    if entry.refused is None:
        assert trial.refusal is None, f"{entry} was refused: {trial.refusal}"
    else:
        assert re.search(entry.refused, trial.refusal or ""), f"{entry} gave {trial.refusal}"
    for text in trial.warnings:
        assert any(re.search(pattern, text) for pattern in entry.warns), f"{entry} warned: {text}"
    for pattern in entry.warns:
        assert any(re.search(pattern, text) for text in trial.warnings), f"no warning {pattern!r}"
    for pattern in entry.notes:
        assert re.search(pattern, " ".join(trial.summary.split())), f"no note {pattern!r}"
    return trial.res
