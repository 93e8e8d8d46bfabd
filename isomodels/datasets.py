"""Example data sets."""

from pathlib import Path as _Path

import pandas as _pd

from isomodels._options import check_choice as _check_choice

__all__ = ["load"]

_NAMES = ("cars", "mroz", "anes96", "randhie")


def load(name: str) -> _pd.DataFrame:
    """Load an example data set that ships with the package.

    Parameters
    ----------
    name : {"cars", "mroz", "anes96", "randhie"}
        - ``"cars"``: fuel economy of 392 cars, from the 1983 ASA Data Exposition.
        - ``"mroz"``: labour force participation of 753 married women in 1975.
        - ``"anes96"``: 944 respondents to the 1996 American National Election Study.
        - ``"randhie"``: 20,190 counts of visits to a doctor, from the RAND Health Insurance
          Experiment.

    Returns
    -------
    pandas.DataFrame
        A fresh copy on each call.

    Notes
    -----
    The sources, terms of use and columns are in ``datasets/README.md``, which is installed beside
    the data as ``isomodels/_data/README.md``.

    Examples
    --------
    >>> from isomodels import datasets
    >>> datasets.load("cars")[["mpg", "weight", "year"]].head(2)
        mpg  weight  year
    0  18.0    3504    70
    1  15.0    3693    70
    """
    _check_choice("name", name, _NAMES)
    return _pd.read_csv(_folder() / f"{name}.csv")


def _folder() -> _Path:
    # A wheel carries the files inside the package. A checkout keeps its one copy at the top level.
    package = _Path(__file__).resolve().parent
    installed = package / "_data"
    return installed if installed.is_dir() else package.parent / "datasets"
