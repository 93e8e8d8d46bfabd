"""The demo: ``python -m isomodels`` fits a model of fuel economy and prints its summary."""

import isomodels as im

if __name__ == "__main__":
    formula = "mpg ~ year + iso(weight, increasing=False) + iso(horsepower, increasing=False)"
    print(formula, im.isoreg(formula, im.datasets.load("cars")).fit().summary(), sep="\n\n")
