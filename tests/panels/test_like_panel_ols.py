"""With no shape term, absorbed effects give the numbers of linearmodels' `PanelOLS`."""

import json

import pytest
from panels.write_panel_ols import COVARIANCES, MODELS, REFERENCE, SLOPES, counties

import isomodels as im

SAVED = json.loads(REFERENCE.read_text())["models"]


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("name", MODELS)
def test_equals_panel_ols(name, covariance):
    (effects, weights), saved = MODELS[name], SAVED[name]
    arguments, _ = COVARIANCES[covariance]
    res = im.isoreg(f"{SLOPES} | {effects}", counties(), weights=weights).fit(*arguments)
    assert res.params.to_dict() == pytest.approx(saved["params"], rel=1e-7)
    assert res.bse.to_dict() == pytest.approx(saved["bse"][covariance], rel=1e-7)
    assert res.rsquared_within == pytest.approx(saved["rsquared"], rel=1e-7)
