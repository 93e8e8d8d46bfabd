"""The optimum as a saved file holds it, so that loading needs no solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomodels._inference.estimate import Estimate
from isomodels._inference.penalties.shrinkage import RangePenalty, range_penalty, with_bounds
from isomodels._inference.penalties.smoothness import RoughnessPenalty
from isomodels._linalg.whitening import Coordinates, converted
from isomodels._shapes.face_records import face_from_labels, face_labels
from isomodels._solver.loss import FAMILY_LOSS
from isomodels._solver.penalty import Penalty
from isomodels._solver.problem import Fit, Problem, State
from isomodels._storage.codec import Tree, tree_from_record
from isomodels._types import Floats

_PROBE_ROWS = 200


class OtherNodesError(Exception):
    """The curves of a saved solution don't lie on the nodes that their terms have today."""


def solution_tree(estimate: Estimate, coordinates: Coordinates) -> Tree:
    """Return the optimum, the fit that is reported if it is another, and the problem's settings."""
    problem = estimate.optimum.fit.problem
    options = zip(problem.cones, problem.choices or [(c,) for c in problem.cones], strict=True)
    shrinking, dispersed = range_penalty(problem), problem.family.dispersed
    smoothing = [rule for rule in problem.penalties if isinstance(rule, RoughnessPenalty)]
    tree: Tree = {
        "directions": [[cone is own for cone in cones].index(True) for own, cones in options],
        "alpha": None if dispersed is None else dispersed.alpha,
        "shrink": shrinking
        and {"multiple": shrinking.multiple, "score_deviation": shrinking.score_deviation},
        "roughness": [list(own) for own in smoothing[0].strengths] if smoothing else None,
        "to_params": coordinates.to_params_and_level,
        "optimum": _fit_tree(estimate.optimum.fit),
    }
    if estimate.reported is not estimate.optimum:
        tree["reported"] = _fit_tree(estimate.fit)
    return tree


def _fit_tree(fit: Fit) -> Tree:
    return {
        **_state_tree(fit.state),
        "infinite_ends": [ends if ends.any() else None for ends in fit.infinite_ends],
        "recessions": [_state_tree(state) for state in fit.recessions],
        "extra": fit.extra,
        "remote_rows": fit.remote_rows,
        "far_effects": fit.far_effects,
        "linear_predictor": fit.eta,
        "probe": _probe(fit.problem, fit.state),
        "deviance": float(fit.deviance),
        "penalty": float(fit.penalty),
        "converged": bool(fit.converged),
        "n_iter": int(fit.n_iter),
        "kkt_violation": float(fit.kkt_violation),
    }


def _state_tree(state: State) -> Tree:
    curves = [{"coef": face.coef, "labels": face_labels(face)} for face in state.faces]
    return {"coef": state.coef, "curves": curves}


def _probe(problem: Problem, state: State) -> Floats:
    """Return the sum of the curves on evenly spaced rows, to tell if the nodes have moved."""
    total = np.zeros(len(problem.y))
    for cone, face in zip(problem.cones, state.faces, strict=True):
        face.add_to(total, cone.rows)
    return total[np.linspace(0, len(total) - 1, min(len(total), _PROBE_ROWS)).astype(np.intp)]


@dataclass(frozen=True)
class Solution:
    """A saved solution, for a model whose columns have these coordinates."""

    tree: Tree
    coordinates: Coordinates

    @classmethod
    def saved(
        cls, meta: Mapping[str, Any], arrays: Mapping[str, Any], coordinates: Coordinates
    ) -> Solution | None:
        """Return the solution in a fit's record; None if the model has to be fitted again."""
        if "solution" not in meta:
            return None
        return cls(tree_from_record(meta["solution"], arrays), coordinates)

    def optimum(self, problem: Problem) -> Fit:
        """Return the saved optimum, given the problem as it stands before any search."""
        return self._fit(self.tree["optimum"], self._settled(problem))

    def reported(self, optimum: Fit) -> Fit | None:
        """Return the fit that is reported in place of the optimum, as after debiasing, if any."""
        saved = self.tree.get("reported")
        return None if saved is None else self._fit(saved, optimum.problem)

    def _settled(self, problem: Problem) -> Problem:
        """Return the problem with the directions, alpha and penalties that the search chose."""
        tree, penalties = self.tree, list[Penalty]()
        if tree["roughness"] is not None:
            penalties.append(RoughnessPenalty(tuple(map(tuple, tree["roughness"]))))
        if (shrink := tree["shrink"]) is not None:
            problem, observations = with_bounds(problem), problem.observations
            penalties.append(
                RangePenalty(shrink["multiple"], shrink["score_deviation"], observations)
            )
        if problem.choices:
            pairs = zip(problem.choices, tree["directions"], strict=True)
            problem = replace(problem, cones=tuple(options[chosen] for options, chosen in pairs))
        if (dispersed := problem.family.dispersed) is not None:
            problem = replace(problem, family=dispersed.with_alpha(tree["alpha"]))
        return replace(problem, penalties=(*problem.penalties, *penalties))

    def _state(self, saved: Tree, problem: Problem) -> State:
        pairs = zip(problem.cones, saved["curves"], strict=True)
        try:
            faces = [face_from_labels(cone, it["labels"], it["coef"]) for cone, it in pairs]
        except IndexError:
            raise OtherNodesError from None
        coef = converted(
            saved["coef"], self.tree["to_params"], self.coordinates.to_params_and_level
        )
        return State(coef, tuple(faces))

    def _fit(self, saved: Tree, problem: Problem) -> Fit:
        state, probe = self._state(saved, problem), saved["probe"]
        if saved["linear_predictor"].shape != problem.y.shape:
            raise IndexError("the solution doesn't match the rows")
        if np.abs(_probe(problem, state) - probe).max() > 1e-8 * np.abs(probe).max():
            raise OtherNodesError
        ends = zip(saved["infinite_ends"], saved["curves"], strict=True)
        return Fit(
            problem=problem,
            state=state,
            eta=saved["linear_predictor"],
            deviance=saved["deviance"],
            converged=saved["converged"],
            n_iter=saved["n_iter"],
            kkt_violation=saved["kkt_violation"],
            infinite_ends=tuple(
                np.zeros(len(curve["labels"])) if own is None else own for own, curve in ends
            ),
            recessions=tuple(self._state(step, problem) for step in saved["recessions"]),
            penalty=saved["penalty"],
            extra=saved["extra"],
            remote_rows=saved["remote_rows"],
            far_effects=saved["far_effects"],
            # Absorbed effects are in the predictor, so their loss has done its work.
            limiting_loss=FAMILY_LOSS if problem.levels else problem.loss.limit(problem).loss,
        )
