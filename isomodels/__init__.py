"""Regression in which some effects are known only to be monotone.

Examples
--------
>>> import isomodels as im
>>> cars = im.datasets.load("cars")
>>> res = im.isoreg("mpg ~ year + iso(weight, increasing=False)", cars).fit()
>>> res.params.index.tolist()
['Intercept', 'year']
"""

from isomodels import datasets, distributions
from isomodels._additive.model import IsoModel, isoreg
from isomodels._cox.model import cox
from isomodels._load import load
from isomodels._ordinal.model import ordinal
from isomodels._single_index.model import SingleIndexModel, single_index

__all__ = [
    "IsoModel",
    "SingleIndexModel",
    "cox",
    "datasets",
    "distributions",
    "isoreg",
    "load",
    "ordinal",
    "single_index",
]
