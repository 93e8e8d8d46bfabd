"""First attempts that an analyst might make, which are refused or get a warning."""

from corpus.checks import check
from corpus.entry import Entry, each

ENTRIES = [
    Entry("AER/CreditCard", "card ~ income + iso(reports)", refused="'card'.*text"),
    Entry("MASS/quine", "Days ~ Sex + iso(Age)", refused="order="),
    Entry("AER/CPS1985", "wage ~ education + iso(education)", refused="'education'"),
    Entry("wooldridge/wage1", "lwage ~ educ + iso(experience)", refused="'exper"),
    Entry("wooldridge/smoke", "np.log(cigs) ~ white + iso(educ)", refused=r"np.log\(cigs\)"),
    Entry("wooldridge/bwght", "bwght ~ cigs + packs + iso(faminc)", refused="'cigs', 'packs'"),
    # Only the women who worked have a wage.
    Entry("wooldridge/mroz", "lwage ~ inlf + iso(educ)", refused="'inlf' has the same value"),
    Entry("ISLR/Carseats", "Sales ~ iso(Advertising)", {"family": "gamma"}, refused="positive"),
    Entry("survival/cancer", "status ~ sex + iso(age)", {"family": "binomial"}, refused="'status'"),
    Entry("ggplot2/economics", "psavert ~ iso(date)", refused="to_datetime"),
    Entry(
        "AER/ShipAccidents",
        "incidents ~ type + operation",
        {"family": "poisson", "exposure": "service"},
        refused="positive",
    ),
    # One step along the score takes the deviance from 1,088 to 45,874.
    Entry(
        "MASS/road",
        "deaths ~ fuel + iso(drivers)",
        {"family": "poisson"},
        {"debias": True},
        warns=("Debiasing raised the deviance",),
    ),
    Entry(
        "datasets/pressure",
        "pressure ~ iso(temperature)",
        warns=("no residual degrees of freedom",),
    ),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    check(entry, tmp_path)
