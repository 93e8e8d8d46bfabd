"""What a saved file holds of a single-index model, as docs/file-format.md describes it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from isomodels._linalg.whitening import converted
from isomodels._remains import Remains
from isomodels._single_index.fitted import IndexFitted
from isomodels._single_index.predictor import IndexPredictor
from isomodels._single_index.solver.problem import IndexProblem
from isomodels._storage.codec import Tree
from isomodels._types import Floats


def solution_tree(fitted: IndexFitted, draws: Floats | None) -> Tree:
    """Return the link's steps, and any directions that the bootstrap has drawn."""
    link, data = fitted.link, fitted.data
    return {
        "edges": link.edges,
        "levels": data.y_unit * link.levels,
        "draws": draws,
        "to_coefficients": data.problem.to_coefficients,
    }


def with_solution(fitted: IndexFitted, saved: Tree) -> tuple[IndexFitted, Floats | None]:
    """Return a fit with its saved link, and the bootstrap's directions if they were saved."""
    edges, draws, problem = saved["edges"], saved["draws"], fitted.data.problem
    if edges[-1] != len(problem.sample.y) or len(edges) != len(saved["levels"]) + 1:
        raise IndexError("the link doesn't match the rows")
    if draws is not None:
        draws = converted(draws.T, saved["to_coefficients"], problem.to_coefficients).T
    return replace(fitted, saved_blocks=(edges, saved["levels"] / fitted.data.y_unit)), draws


def outline_tree(fitted: IndexFitted) -> Tree:
    """Return what predictions and Wald tests need, but for the direction's error."""
    predictor, link, problem = fitted.predictor, fitted.link, fitted.data.problem
    # The fit measures from its first row, which must not be in the file.
    origin = predictor.origin + problem.coordinates.origin
    nodes = np.union1d(link.edges[:-1], link.edges[1:] - 1)
    mean = np.average(predictor.means, weights=link.weights)
    return {
        "params": fitted.params,
        "origin": origin,
        "start": predictor.whitened(origin),
        "whitening": predictor.whitening,
        "spreads": problem.coordinates.spreads,
        "direction": predictor.direction,
        "increasing": predictor.rises,
        "link": {"at": link.index[nodes], "mean": mean, "values": predictor.means[nodes] - mean},
        "df": problem.cluster_df,
        "cov_type": fitted.options.cov_type,
        "n_boot": fitted.options.n_boot,
        "bounds": [0.0, 1.0] if fitted.data.binary else None,
    }


def read_outline(outline: Tree, design: Any) -> Any:
    """Return a stand-in for the `IndexFitted`."""
    link, whitening, rises = outline["link"], outline["whitening"], outline["increasing"]
    if whitening.shape != (len(design.exog_names),) * 2 or link["at"].shape != link["values"].shape:
        raise IndexError("the link or the direction has the wrong size")
    means = link["mean"] + link["values"]
    predictor = IndexPredictor(
        origin=outline["origin"],
        start=outline["start"],
        whitening=whitening,
        direction=outline["direction"],
        rises=rises,
        index=link["at"],
        means=means if outline["bounds"] is None else means.clip(*outline["bounds"]),
    )
    problem = Remains(
        IndexProblem,
        to_coefficients=whitening if rises else -whitening,
        cluster_df=outline["df"],
        coordinates=Remains(spreads=outline["spreads"]),
    )
    return Remains(
        IndexFitted,
        params=outline["params"],
        predictor=predictor,
        link=Remains(direction=predictor.direction),
        options=Remains(cov_type=outline["cov_type"], n_boot=outline["n_boot"]),
        data=Remains(design=design, problem=problem),
    )
