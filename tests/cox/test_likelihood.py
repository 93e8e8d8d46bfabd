"""The running sums of the partial likelihood, against the dense matrices that they stand for."""

import numpy as np
import pytest
from cox.reference import Reference, cohort
from numpy.testing import assert_allclose
from scipy import sparse

import isomodels as im
from isomodels._cox import partial
from isomodels._linalg.bases import Blocks
from isomodels._linalg.span import Span

LAYOUTS = {
    "plain": {},
    "everything": {"entry": "start", "strata": "site", "weights": "weight"},
}


def both(data, layout, ties="efron"):
    """Return the package's loss and the reference."""
    options = LAYOUTS[layout]
    sample = im.cox("time ~ x", data, status="died", ties=ties, **options)._sample
    columns = [data.get(options.get(name)) for name in ("entry", "strata", "weights")]
    return sample.loss, Reference(data.time, data.died, *columns, ties)


@pytest.mark.parametrize("spread", [1, 40], ids=["mild", "risks across 80 orders of magnitude"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_likelihood_and_its_derivatives(layout, ties, spread):
    data = cohort()
    loss, reference = both(data, layout, ties)
    eta, columns = spread * data.x.to_numpy(), data[["x", "v"]].to_numpy()
    found = loss.at(reference.weight, eta)
    assert found.ceiling - found.deviance / 2 == pytest.approx(reference.llf(eta), rel=1e-12)
    assert_allclose(found.score, reference.score(eta), atol=1e-10)
    assert_allclose(found.derivatives.times(columns), reference.hessian(eta) @ columns, atol=1e-6)
    residuals = reference.score_residuals(eta, columns)
    assert_allclose(found.score_residuals(columns), residuals, atol=1e-6)


@pytest.mark.parametrize("round_to", [1e-6, 0.002])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_bins_of_slots_give_a_slightly_smaller_coupling(layout, round_to, monkeypatch):
    data = cohort(n=1000, round_to=round_to)
    loss, reference = both(data, layout)
    found = loss.at(reference.weight, data.x.to_numpy() / 2)
    span = Span(data[["x"]].to_numpy(), [Blocks((data.v * 5).astype(int).to_numpy(), 5)])
    exact = found.gram(span)
    monkeypatch.setattr(partial, "_DENSE_CELLS", 0)
    assert_allclose(found.gram(span), exact, rtol=1e-10)
    lost = np.linalg.eigvalsh(exact - found.rough_gram(span))
    information = np.linalg.eigvalsh(span.gram(found.expected) - exact)
    assert lost[0] > -1e-9
    assert 0 < lost[-1] < 0.01 * information[1]


@pytest.mark.parametrize("spread", [1, 30])
@pytest.mark.parametrize("entry", [None, "start"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_pairs_of_rows_give_the_coupling_in_small_strata(ties, entry, spread, monkeypatch):
    data, rng = cohort(n=200, round_to=0.3), np.random.default_rng(0)
    strata = rng.integers(30, size=len(data))
    options = {"entry": entry, "strata": strata, "weights": "weight", "ties": ties}
    loss = im.cox("time ~ x", data, status="died", **options)._sample.loss
    reference = Reference(data.time, data.died, data.get(entry), strata, data.weight, ties)
    eta = spread * data.x.to_numpy()
    found = loss.at(reference.weight, eta)
    steps = [Blocks(rng.integers(size, size=len(data)), size) for size in (12, 20)]
    splines = sparse.csr_array(rng.random((len(data), 2)))
    span = Span(data[["x"]].to_numpy(), [steps[0], splines, steps[1]])
    columns = span.apply(np.eye(span.size))
    coupling = np.diag(found.expected) - reference.hessian(eta)
    monkeypatch.setattr(partial, "_DENSE_CELLS", 0)
    # Late entry among such unequal risks would cancel too many digits, so the passes take over.
    assert (found._gram_by_pairs(span) is None) == (entry is not None and spread > 1)
    assert_allclose(found.rough_gram(span), columns.T @ coupling @ columns, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_firths_term_is_the_slope_of_half_the_log_determinant(layout):
    data = cohort(n=60)
    loss, reference = both(data, layout)
    x, coef = data[["x", "v"]].to_numpy(), np.array([0.5, -1.0])

    def information(at):
        return x.T @ reference.hessian(x @ at) @ x

    found, inverse = loss.at(reference.weight, x @ coef), np.linalg.inv(information(coef))
    variances = (x @ inverse * x).sum(axis=1, keepdims=True)
    scores = found.derivatives.times(variances)[:, 0] / 2
    scores += found.firth_correction(Span(x, []), inverse)
    logs = [
        [np.linalg.slogdet(information(coef + s * h))[1] for s in (1, -1)] for h in np.eye(2) / 1e5
    ]
    assert_allclose(scores @ x, -np.diff(logs)[:, 0] / 4e-5, rtol=1e-5)
