import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from isomodels import distributions
from isomodels.distributions import banerjee_wellner, chernoff
from isomodels.distributions._chernoff import log_density

both = pytest.mark.parametrize("law", [chernoff, banerjee_wellner], ids=["chernoff", "D"])


@pytest.mark.parametrize(
    ("level", "published", "tolerance"),
    [
        (0.5, 0, 0),
        (0.9, 0.664235, 1e-6),
        (0.95, 0.845081, 1e-6),
        (0.975, 0.998181, 1e-6),
        (0.99, 1.17153, 1e-5),
    ],
)
def test_chernoff_has_groeneboom_and_wellners_quantiles(level, published, tolerance):
    assert_allclose(chernoff.ppf([level, 1 - level]), [published, -published], 0, tolerance)


def test_chernoff_has_the_published_variance():
    x = np.linspace(0, 5, 5001)
    assert integrate.simpson(4 * x * chernoff.sf(x), x=x) == pytest.approx(0.26355964, abs=2e-8)


@pytest.mark.parametrize("start", [0, 0.30025, 1.00025, 3.00025, 9.00025])
def test_chernoffs_tail_is_the_integral_of_its_density(start):
    tail, _ = integrate.fixed_quad(
        lambda x: np.exp(log_density(x)), start, start + 4 / (1 + start / 2) ** 2, n=80
    )
    assert_allclose(chernoff.sf(start), tail, rtol=1e-6)


def test_chernoffs_density_approaches_its_known_asymptote():
    x = np.array([4.0, 7.0, 10.0])
    zero, _, _, slope = special.ai_zeros(1)
    asymptote = np.log(4 ** (4 / 3) * x / (2 * slope)) - 2 / 3 * x**3 + 2 ** (1 / 3) * zero * x
    assert (np.abs(log_density(x) - asymptote) < 1 / x**3).all()


@pytest.mark.parametrize(
    ("level", "published", "tolerance"),
    [
        (0.5, 0.28506, 0.03),
        (0.75, 0.80694, 0.03),
        (0.9, 1.60246, 0.03),
        (0.95, 2.26916, 0.03),
        (0.99, 3.83630, 0.1),
    ],
)
def test_d_has_banerjee_and_wellners_quantiles(level, published, tolerance):
    assert banerjee_wellner.ppf(level) == pytest.approx(published, abs=tolerance)


def test_d_agrees_with_a_short_run_of_the_script_behind_its_table():
    script = Path(__file__).parents[1] / "benchmarks" / "tabulate_banerjee_wellner.py"
    draws = runpy.run_path(str(script))["simulate"](2000)[0]
    assert stats.kstest(draws, banerjee_wellner.cdf).pvalue > 0.01


def test_ds_tail_falls_at_the_large_deviation_rate():
    u = 2 * np.log(banerjee_wellner.sf(600) * 600**0.5 / (banerjee_wellner.sf(601) * 601**0.5))
    assert (u - 1) ** 2 * (u + 1) == pytest.approx(4 / 3, abs=0.01)


@both
def test_ppf_inverts_cdf_and_sf_in_the_tails_too(law):
    levels = np.r_[np.logspace(-140, -1, 50), np.linspace(0.1, 0.9, 50), 1 - np.logspace(-1, -15)]
    quantiles = law.ppf(levels)
    assert_allclose(law.cdf(quantiles), levels, rtol=1e-9)
    assert_allclose(law.sf(quantiles), 1 - levels, rtol=1e-9)


@pytest.mark.parametrize(("law", "start", "end"), [(chernoff, -2, 10), (banerjee_wellner, 0, 100)])
def test_sf_falls_strictly(law, start, end):
    x = np.linspace(start, end, 20_001)
    assert (np.diff(law.sf(x)) < 0).all()
    assert_allclose(law.sf(x) + law.cdf(x), 1)


@pytest.mark.parametrize(("law", "peer"), [(chernoff, stats.norm), (banerjee_wellner, stats.expon)])
def test_edges_are_as_in_scipy(law, peer):
    x = [-np.inf, -1e100, 0, 1e100, np.inf, np.nan]
    q = [-np.inf, -2, -0.1, -1e-300, 0, 1, 1.1, np.inf, np.nan]
    with np.errstate(all="raise"):
        ours = law.cdf(x), law.sf(x), law.ppf(q)
    np.testing.assert_equal(ours, (peer.cdf(x), peer.sf(x), peer.ppf(q)))


@both
@pytest.mark.parametrize("name", ["cdf", "sf", "ppf"])
def test_scalars_give_floats_and_arrays_keep_their_shape(law, name):
    function = getattr(law, name)
    assert {type(function(value)) for value in (1, 0.25, np.float32(0.25), np.array(0.25))} == {
        float
    }
    # Vector instructions may round an array's last bit otherwise than a scalar's.
    values = function(np.full((2, 3), 0.25))
    assert_allclose(values, np.full((2, 3), function(0.25)), rtol=1e-13, strict=True)
    assert function([]).shape == (0,)


@both
def test_pickling_keeps_the_law(law):
    assert pickle.loads(pickle.dumps(law)).ppf(0.9) == law.ppf(0.9)


def test_only_the_two_laws_are_public():
    public = [name for name in dir(distributions) if name.isidentifier() and name[0] != "_"]
    assert public == ["banerjee_wellner", "chernoff"]


def test_importing_builds_no_table():
    script = (
        "from isomodels.distributions import _banerjee_wellner as d, _chernoff as c;"
        "print(d._table.cache_info().currsize, c._normal_scores.cache_info().currsize)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["0", "0"]
