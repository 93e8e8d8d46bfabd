"""How the time of each public call grows with ten times the rows, levels, groups or points.

    python benchmarks/cliffs.py                      every table
    python benchmarks/cliffs.py groups --only convex one table, and its rows that hold a word

A ratio above 15 is a cliff, and is marked. So is a call that is stopped for taking a minute. A call
that refuses the larger size shows its message. Times are CPU seconds; set OPENBLAS_NUM_THREADS=1.
"""

from __future__ import annotations

import argparse
import io
import signal
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from _study import header, row
from _timing import Case, figure

import isomodels as im

CLIFF = 15
PLAIN = "y ~ x0 + x1 + iso(w0) + iso(w1)"
ONE = "y ~ x0 + x1 + iso(w0)"


def frame(n: int, n_labels: int = 10) -> pd.DataFrame:
    """Return responses of every kind, an instrument, and some labels `g` of about equal size."""
    data, rng = Case(n, terms=2).frame(), np.random.default_rng(1)
    data["g"] = rng.permutation(n) % n_labels
    data["binary"] = data.y + rng.logistic(scale=2, size=n) > 0
    data["count"] = rng.poisson(np.exp(data.y.clip(-9, 9) / 4))
    data["rating"] = np.digitize(data.y + rng.logistic(size=n), [-2, 0, 2])
    data["time"] = rng.exponential(np.exp(-data.y / 4))
    data["price"] = data.x2 + data.x3 + rng.normal(size=n)
    return data


@dataclass(frozen=True)
class Call:
    """A model, and what is done with its results. With no `then`, the fit itself is timed."""

    label: str
    # The smaller of the two sizes.
    size: int
    formula: str | Callable[[pd.DataFrame], Any] = PLAIN
    then: Callable[[Any, pd.DataFrame], Any] | None = None
    options: dict[str, Any] | None = None

    def fit(self, data: pd.DataFrame) -> Any:
        """Fit the model, as far as its standard errors."""
        model = (
            im.isoreg(self.formula, data) if isinstance(self.formula, str) else self.formula(data)
        )
        res = model.fit(**self.options or {})
        _ = res.bse
        return res

    def seconds(self, data: pd.DataFrame, new: pd.DataFrame, least: int = 1) -> float:
        """Return the least time of up to three runs, each on results that remember nothing."""
        times: list[float] = []
        while len(times) < least or (len(times) < 3 and sum(times) < 0.3):
            start = time.process_time()
            res = self.fit(data)
            if self.then is not None:
                start = time.process_time()
                self.then(res, new)
            times.append(time.process_time() - start)
        return min(times)


def summary(res: Any, new: pd.DataFrame) -> Any:
    return str(res.summary())


def effects(res: Any, new: pd.DataFrame) -> Any:
    return res.effects()


def predict(res: Any, new: pd.DataFrame) -> Any:
    return res.predict(new)


def intervals(method: str | None, most: int | None = None) -> Callable[[Any, pd.DataFrame], Any]:
    return lambda res, new: res.get_prediction(new[:most]).summary_frame(method=method)


def curve(res: Any) -> Any:
    return next(iter(res.terms.values()))


def plot(res: Any, new: pd.DataFrame) -> None:
    from matplotlib import pyplot

    res.plot()
    pyplot.savefig(io.BytesIO())
    pyplot.close("all")


def reload(res: Any, new: pd.DataFrame) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        res.save(Path(folder, "model.npz"))
        return im.load(Path(folder, "model.npz")).params


def family(formula: str, name: str) -> Callable[[pd.DataFrame], Any]:
    return lambda data: im.isoreg(formula, data, family=name)


def cox(data: pd.DataFrame) -> Any:
    return im.cox("time ~ x0 + iso(w0) + iso(w1)", data)


def ordered(data: pd.DataFrame) -> Any:
    tree = [(level // 2, level) for level in range(1, data.g.max() + 1)]
    return im.isoreg("y ~ x0 + iso(g, order=tree)", data, eval_env={"tree": tree})


def clustered(**more: Any) -> dict[str, Any]:
    return {"cov_type": "cluster", "cov_kwds": {"groups": "g"}, **more}


LOGIT = "binary ~ x0 + x1 + iso(w0, link='logit') + iso(w1)"
SMOOTH = "y ~ x0 + iso(w0, smooth=True)"
ROWS = [
    Call("Fit", 20_000),
    Call("Fit, logit", 10_000, LOGIT),
    Call("Fit, negative binomial", 5000, family("count ~ x0 + iso(w0)", "negative_binomial")),
    Call("Fit, `convex`", 10_000, "y ~ x0 + convex(w0) + iso(w1)"),
    Call("Fit, a peak", 10_000, "y ~ x0 + iso(w0, peak=1) + iso(w1)"),
    Call("Fit, `smooth=True`", 10_000, SMOOTH),
    Call('Fit, `smooth="auto"`', 10_000, "y ~ x0 + iso(w0, smooth='auto')"),
    Call("Fit, a surface", 1000, "y ~ x0 + iso(w0, w1)"),
    Call("Fit, `debias` and HC3", 10_000, options={"cov_type": "HC3", "debias": True}),
    Call("Fit, `shrink`", 10_000, LOGIT, options={"shrink": True}),
    Call("Fit, HAC", 10_000, options={"cov_type": "HAC", "cov_kwds": {"maxlags": 5}}),
    Call("Fit, instruments", 10_000, "y ~ x0 + iso(w0) + [price ~ x2 + x3]"),
    Call("Fit, Cox", 5000, cox),
    Call("Fit, ordinal", 5000, lambda data: im.ordinal("rating ~ x0 + iso(w0)", data)),
    Call("Fit, single index", 3000, lambda data: im.single_index("y ~ x0 + x1 + w0", data)),
    Call("`summary`", 10_000, then=summary),
    Call("`effects`", 10_000, then=effects),
    Call("`band`", 10_000, then=lambda res, _: curve(res).band()),
    Call("`band`, simultaneous", 10_000, then=lambda res, _: curve(res).band(simultaneous=True)),
    Call("`band`, logit", 5000, LOGIT, lambda res, _: curve(res).band()),
    Call("`get_prediction`, one curve", 5000, ONE, intervals(None, 100)),
    Call("`inverse_predict`", 5000, ONE, lambda res, _: res.inverse_predict(0.5)),
    Call("`conf_int`, LR", 5000, then=lambda res, _: res.conf_int(method="lr")),
    Call("`conf_int`, EL", 5000, then=lambda res, _: res.conf_int(method="el")),
    Call(
        "`conf_int`, bootstrap",
        2000,
        then=lambda res, _: res.conf_int(method="bootstrap", n_boot=39),
    ),
    Call("`anova`", 2000, then=lambda res, _: res.anova(n_boot=19)),
    Call("`get_margeff`", 10_000, LOGIT, lambda res, _: res.get_margeff()),
    Call("`get_influence`", 10_000, then=lambda res, _: res.get_influence().summary_frame()),
    Call("`plot`", 10_000, then=plot),
    Call("`save` and `load`", 10_000, then=reload),
]
LEVELS = [
    Call("Fit, dummies (up to a limit)", 30, "y ~ x0 + C(g) + iso(w0)"),
    Call("Fit, absorbed effects", 500, "y ~ x0 + iso(w0) | g"),
    Call("`summary`, absorbed effects", 500, "y ~ x0 + iso(w0) | g", summary),
    Call("Fit, a partial order", 300, ordered),
    Call("Fit, Cox strata", 300, lambda data: im.cox("time ~ x0 + iso(w0)", data, strata="g")),
]
BY = "y ~ x0 + iso(w0, by=g)"
GROUPS = [
    Call("Fit", 500, BY),
    Call("Fit, beside another curve", 500, f"{BY} + iso(w1)"),
    Call("Fit, logit", 200, "binary ~ x0 + iso(w0, by=g, link='logit')"),
    Call("Fit, `debias` and HC3", 200, BY, options={"cov_type": "HC3", "debias": True}),
    Call("Fit, `shrink`", 200, BY, options={"shrink": True}),
    Call("Fit, `convex`", 50, "y ~ x0 + convex(w0, by=g)"),
    Call("Fit, `smooth=True`", 50, "y ~ x0 + iso(w0, by=g, smooth=True)"),
    Call('Fit, `smooth="auto"` (up to a limit)', 20, "y ~ x0 + iso(w0, by=g, smooth='auto')"),
    Call("`summary`", 200, BY, summary),
    Call("`effects` (up to a limit)", 50, BY, effects),
    Call("`predict`", 500, BY, predict),
    Call("`get_prediction`", 100, BY, intervals(None, 100)),
    Call("`get_prediction`, Wald (up to a limit)", 50, BY, intervals("wald", 100)),
    Call("`conf_int`, EL", 100, BY, lambda res, _: res.conf_int(method="el", hypothesis="x0")),
    Call("`test_term`", 100, BY, lambda res, _: res.test_term("iso(w0)", n_boot=9)),
    Call("`plot`", 20, BY, plot),
    Call("`save` and `load`", 200, BY, reload),
]
CLUSTERS = [
    Call("Fit", 500, options=clustered()),
    Call("Fit, two-way", 500, options=clustered(cov_kwds={"groups": ["g", "count"]})),
    Call("`summary`", 500, then=summary, options=clustered()),
    Call("`effects`", 500, then=effects, options=clustered()),
    Call("`band`, a spline", 500, SMOOTH, lambda res, _: curve(res).band(), clustered()),
    Call("`get_prediction`", 500, then=intervals(None, 1000), options=clustered()),
    Call("`conf_int`, EL", 500, then=lambda res, _: res.conf_int(method="el"), options=clustered()),
]
POINTS = [
    Call("`predict`", 20_000, then=predict),
    Call("`predict`, a surface", 5000, "y ~ x0 + iso(w0, w1)", predict),
    Call("`get_prediction`", 500, then=intervals(None)),
    Call("`get_prediction`, one curve", 500, ONE, intervals(None)),
    Call("`get_prediction`, a spline", 5000, SMOOTH, intervals(None)),
    Call("`get_prediction`, Wald", 5000, then=intervals("wald")),
    Call("`contrast`", 5000, then=lambda res, new: curve(res).contrast(0, new.w0)),
    Call("`conf_int` of a curve", 500, then=lambda res, new: curve(res).conf_int(new.w0)),
    Call(
        "`conf_int`, joint Wald",
        500,
        then=lambda res, new: curve(res).conf_int(new.w0, method="wald", joint=True),
    ),
    Call("`survival`", 5000, cox, lambda res, new: res.survival(new, [0.5, 1, 2])),
]
TABLES = {"rows": ROWS, "levels": LEVELS, "groups": GROUPS, "clusters": CLUSTERS, "points": POINTS}


def frames(table: str, size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows to fit and the new ones. Each level, group or cluster has 30 rows."""
    if table == "points":
        return frame(2000), frame(size)
    data = frame(size) if table == "rows" else frame(30 * size, size)
    return data, data


def _stop(*_: Any) -> None:
    raise TimeoutError


def measure(table: str, call: Call, patience: float) -> Iterator[str]:
    """Yield the two times and their ratio, or what took the place of the larger."""
    # The first run may have modules to import.
    small = call.seconds(*frames(table, call.size), least=2)
    yield figure(1e3 * small)
    large_frames, start = frames(table, 10 * call.size), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, patience)
    try:
        large = call.seconds(*large_frames)
    except TimeoutError:
        yield from ("stopped", "**cliff**")
    except ValueError as error:
        yield from (figure(1e3 * (time.process_time() - start)), f"refused: {error}")
    else:
        yield from (
            figure(1e3 * large),
            figure(large / small) + " **cliff**" * (large > CLIFF * small),
        )
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Look for calls whose time grows too fast.")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--only", default="", help="run only the rows whose label holds this text")
    parser.add_argument(
        "--patience", type=float, default=60, help="seconds before a call is stopped"
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", UserWarning)
    signal.signal(signal.SIGPROF, _stop)
    for table in options.tables or TABLES:
        print()
        header(["Call", table.title(), "ms", "At ten times, ms", "Ratio"])
        for call in TABLES[table]:
            if options.only.lower() in call.label.lower():
                row([call.label, f"{call.size:,}", *measure(table, call, options.patience)])


if __name__ == "__main__":
    main()
