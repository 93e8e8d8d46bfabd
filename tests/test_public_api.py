"""The public names and signatures, and their documentation."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import isomodels as im
import isomodels.sklearn
from isomodels._errors import has_readable_errors


@pytest.fixture(scope="module")
def members():
    """Return everything that a user can reach without an underscore, by a readable name."""
    cars = im.datasets.load("cars")
    res = im.isoreg("mpg ~ weight + iso(year)", cars).fit()
    index = im.single_index("mpg ~ weight + year", cars).fit(cov_type="sandwich")
    ordinal = im.ordinal("cylinders ~ year + iso(weight)", cars).fit(shrink=True)
    cox = im.cox("mpg ~ weight + iso(year, increasing=False)", cars).fit()
    owners = {
        "im": im,
        "im.datasets": im.datasets,
        "im.distributions": im.distributions,
        "im.sklearn": isomodels.sklearn,
        "chernoff": im.distributions.chernoff,
        "banerjee_wellner": im.distributions.banerjee_wellner,
        "IsoModel": res.model,
        "SingleIndexModel": index.model,
        "results": res,
        "curve": res.terms["iso(year)"],
        "with_effects": res.with_effects(),
        "prediction": res.get_prediction(cars[:1]),
        "region": res.conf_region(["weight"]),
        "margins": res.get_margeff(),
        "influence": res.get_influence(),
        "model_data": res.model.data,
        "test": res.lr_test("weight = 0"),
        "index_results": index,
        "link_function": index.link_function,
        "index_prediction": index.get_prediction(cars[:1]),
        "CoxModel": cox.model,
        "cox_results": cox,
        "cox_prediction": cox.get_prediction(cars[:1]),
        "OrdinalModel": ordinal.model,
        "ordinal_results": ordinal,
        "ordinal_prediction": ordinal.get_prediction(cars[:1]),
    }
    return {
        f"{label}.{name}": getattr(owner, name)
        for label, owner in owners.items()
        for name in dir(owner)
        if not name.startswith("_")
    }


def is_function(member):
    return inspect.isroutine(member) or inspect.isclass(member)


def described(name, member):
    if not is_function(member):
        return name
    signature = inspect.signature(member)
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values()]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def test_names_and_signatures_are_pinned(members):
    pinned = Path(__file__).with_name("public_api.txt").read_text().splitlines()
    assert [described(name, member) for name, member in members.items()] == pinned


def test_every_function_has_an_example(members):
    functions = {name: member for name, member in members.items() if is_function(member)}
    assert [
        name for name, own in functions.items() if ">>>" not in (inspect.getdoc(own) or "")
    ] == []


def test_every_method_of_a_model_or_result_shortens_its_errors(members):
    # The others take one option, or one array, and quote nothing long.
    plain = ("im.datasets.", "chernoff.", "banerjee_wellner.")
    methods = {name: member for name, member in members.items() if inspect.isroutine(member)}
    bare = [name for name, method in methods.items() if not has_readable_errors(method)]
    assert [name for name in bare if not name.startswith(plain)] == []


def test_the_demo_prints_the_summary():
    command = [sys.executable, "-W", "error", "-m", "isomodels"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "0.7659" in printed


def test_importing_leaves_the_slow_libraries_for_later():
    slow = ["statsmodels", "matplotlib", "joblib", "patsy", "scipy.stats", "sklearn"]
    code = f"import sys, isomodels; print([name for name in {slow} if name in sys.modules])"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
