"""Real panels, each with two sets of absorbed effects and a shape term."""

from dataclasses import replace

import numpy as np
from corpus import optimality, reading
from corpus.checks import check
from corpus.entry import Entry, each
from solver.reference import deviance_and_score


def is_best_beside_effects(entry, rows, res):
    """Check that the predictor is the sum of its parts, and that no part can be improved."""
    model, absorbed = entry.formula.split(" | ")
    entry, eta = replace(entry, formula=model), res.predict(which="linear").to_numpy()
    y, trials = reading.response(model, rows)
    weights, finite = trials * optimality.per_row(entry, rows, "weights", 1), np.isfinite(eta)
    loss = {"binomial": "logit", None: "gaussian"}.get(
        family := entry.options.get("family"), family
    )
    score = np.zeros(len(rows))
    score[finite] = weights[finite] * deviance_and_score(loss, y[finite], eta[finite])[1]
    optimality.check_scores(entry, rows, res, score)

    parts = [curve for _, _, curve in optimality.curves_on_rows(entry, rows, res)]
    columns = reading.linear_columns(model, rows).drop(columns="Intercept")
    parts.append(columns[res.params.index] @ res.params)
    parts.append(np.log(optimality.per_row(entry, rows, "exposure", 1)))
    for name in absorbed.split(" + "):
        variables = name.split("^")
        totals = np.bincount(rows.groupby(variables, observed=True).ngroup(), score)
        assert np.abs(totals).max() < optimality.TOLERANCE * np.linalg.norm(score)
        parts.append(res.fixed_effects[name].loc[rows.set_index(variables).index])
    total = sum(np.asarray(part)[finite] for part in parts)
    np.testing.assert_allclose(total, eta[finite], atol=1e-7 * np.abs(eta[finite]).max())


def panel(source, formula, options=(), fit=(), *, gaps=False, **more):
    """Return an entry whose errors are clustered by its first set, unless `fit` says otherwise."""
    first = formula.split(" | ")[1].split(" + ")[0]
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": first}, **dict(fit)}
    more["warns"] = ("EstimationWarning.*that no level of",) * gaps + more.get("warns", ())
    return Entry(source, formula, dict(options), fit, optimal=is_best_beside_effects, **more)


DEBIAS, POISSON = {"debias": True}, {"family": "poisson"}
DOWN = "increasing=False"

ENTRIES = [
    panel(
        "AER/Fatalities",
        f"I(1e4 * fatal / pop) ~ unemp + iso(beertax, {DOWN}) | state + year",
        gaps=True,
    ),
    panel("AER/Guns", "np.log(violent) ~ law + iso(income, increasing='auto') | state + year"),
    panel("AER/Grunfeld", "invest ~ value + convex(capital, increasing=True) | firm + year"),
    panel(
        "AER/USSeatBelts",
        "fatalities ~ speed65 + iso(income, smooth=True, increasing='auto') | state + year",
    ),
    panel(
        "AER/USAirlines",
        f"np.log(cost) ~ np.log(output) + iso(load, {DOWN}) | firm + year",
        warns=("only 6 clusters",),
    ),
    panel(
        "AER/NaturalGas",
        f"np.log(consumption) ~ heating + iso(price, {DOWN}) | state + year",
        fit={"cov_type": "HC1", "cov_kwds": None},
    ),
    panel(
        "AER/OECDGas",
        f"gas ~ income + cars + iso(price, {DOWN}) | country + year",
        fit=DEBIAS,
        gaps=True,
    ),
    panel("AER/Municipalities", "expenditures ~ grants + iso(revenues) | municipality + year"),
    panel("AER/PSID7682", "np.log(wage) ~ union + married + iso(weeks) | id + year", fit=DEBIAS),
    panel(
        "plm/Cigar",
        f"np.log(sales) ~ np.log(ndi) + iso(I(price / cpi), {DOWN}) | state + year",
        fit={"cov_type": "hac-groupsum", "cov_kwds": {"time": "year", "maxlags": 3}},
    ),
    panel("plm/Produc", f"np.log(gsp) ~ np.log(emp) + iso(unemp, {DOWN}) | state + region^year"),
    panel(
        "plm/EmplUK",
        f"np.log(emp) ~ np.log(capital) + iso(wage, {DOWN}) | firm + year",
        fit={"cov_type": "hac-panel", "cov_kwds": {"groups": "firm", "maxlags": 2}},
        gaps=True,
    ),
    panel("plm/LaborSupply", "lnhr ~ kids + disab + iso(lnwg) | id + year"),
    panel(
        "plm/SumHes", "np.log(gdp) ~ np.log(pop) + concave(sr, increasing=True) | country + year"
    ),
    panel("wooldridge/wagepan", "lwage ~ union + married + iso(hours, peak=2000) | nr + year"),
    panel(
        "wooldridge/wagepan",
        "union ~ married + iso(lwage) | nr + year",
        {"family": "binomial"},
        DEBIAS,
        dropped=2392,
        notes=("always 0 or always 1",),
    ),
    panel("wooldridge/airfare", f"lpassen ~ concen + iso(fare, {DOWN}) | id + year"),
    panel(
        "wooldridge/crime4",
        f"lcrmrte ~ lpolpc + iso(prbarr, {DOWN}) + iso(prbconv, {DOWN}) | county + year",
    ),
    panel(
        "wooldridge/jtrain",
        f"lscrap ~ grant + iso(hrsemp, {DOWN}) | fcode + year",
        dropped=1,
        notes=("as a singleton",),
    ),
    panel("wooldridge/mathpnl", "math4 ~ lunch + iso(rexpp) | distid + year", {"weights": "enrol"}),
    panel("wooldridge/murder", "mrdrte ~ exec + iso(unem) | state + year"),
    panel("wooldridge/rental", "lrent ~ lpop + iso(avginc) | city + year"),
    panel(
        "wooldridge/driving",
        f"totfat ~ sbprim + iso(unem, {DOWN}) | state + year",
        {**POISSON, "exposure": "statepop"},
    ),
    panel("wooldridge/prison", "lcriv ~ lpris + iso(unem, by=govelec) | state + year"),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    check(entry, tmp_path)
