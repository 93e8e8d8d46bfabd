"""Every shape beyond a plain step function."""

from corpus.checks import check
from corpus.entry import Entry, each

TREATMENTS = [("trt1", "ctrl"), ("ctrl", "trt2")]
CLASSES = [("3rd", "2nd"), ("2nd", "1st"), ("Crew", "1st")]
SHELVES = ["Bad", "Medium", "Good"]

ENTRIES = [
    Entry("ISLR/Carseats", f"Sales ~ Price + CompPrice + iso(ShelveLoc, order={SHELVES})"),
    Entry("datasets/PlantGrowth", f"weight ~ iso(group, order={TREATMENTS})"),
    Entry(
        "datasets/Titanic",
        f"I(Survived == 'Yes') ~ Sex + Age + iso(Class, order={CLASSES})",
        {"family": "binomial", "freq_weights": "Freq"},
    ),
    Entry("datasets/trees", "Volume ~ iso(Girth, Height)"),
    Entry("AER/HousePrices", "np.log(price) ~ aircon + prefer + iso(lotsize, bathrooms, stories)"),
    Entry(
        "ggplot2/mpg",
        "hwy ~ drv + iso(displ, year, increasing=[False, 'auto'])",
        notes=("no normal limit is proved",),
    ),
    Entry("MASS/Pima.tr", "I(type == 'Yes') ~ ped + iso(glu, bmi)", {"family": "binomial"}),
    Entry("datasets/ToothGrowth", "len ~ iso(dose, by=supp)"),
    Entry(
        "datasets/ChickWeight",
        "weight ~ iso(Time, by=Diet, smooth=True)",
        {"family": "gamma"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "Chick"}},
    ),
    Entry("palmerpenguins/penguins", "body_mass_g ~ sex + iso(flipper_length_mm, by=species)"),
    Entry("MASS/whiteside", "Gas ~ convex(Temp, increasing=False, by=Insul)"),
    Entry("datasets/Puromycin", "rate ~ concave(conc, increasing=True, by=state)"),
    Entry("ISLR/Wage", "logwage ~ education + jobclass + iso(age, peak=48)"),
    Entry("mosaicData/Births78", "births ~ wday + iso(day_of_year, peak=255, smooth=True)"),
    Entry("MASS/mcycle", "I(-accel) ~ iso(times, peak=21)", fit={"cov_type": "HC1"}),
    Entry("AER/CPS1985", "np.log(wage) ~ gender + union + iso(education) + concave(experience)"),
    Entry("carData/Salaries", "salary ~ discipline + sex + concave(`yrs.since.phd`, smooth=True)"),
    Entry("MASS/wtloss", "Weight ~ convex(Days, increasing=False)"),
    Entry("datasets/women", "weight ~ convex(height, increasing=True, smooth=True)"),
    Entry("datasets/faithful", "eruptions ~ iso(waiting, smooth=True, df=8)"),
    Entry("carData/UN", "lifeExpF ~ group + concave(ppgdp, increasing=True, smooth=True)"),
    Entry("wooldridge/sleep75", "sleep ~ male + totwrk + convex(age)", fit={"debias": True}),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    check(entry, tmp_path)
