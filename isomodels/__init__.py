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
from isomodels._models.index import SingleIndexModel, single_index
from isomodels._models.iso import IsoModel, isoreg
from isomodels._models.load import load

__all__ = [
    "IsoModel",
    "SingleIndexModel",
    "datasets",
    "distributions",
    "isoreg",
    "load",
    "single_index",
]
