"""scikit-learn estimators, for pipelines, cross-validation and grid search.

They need the `sklearn` extra, so `import isomodels` leaves this package alone.
"""

try:
    from isomodels.sklearn._estimators import IsoClassifier, IsoRegressor
except ImportError as error:
    if not (error.name or "").startswith("sklearn"):
        raise
    raise ImportError(
        "isomodels.sklearn needs scikit-learn 1.6 or later (the isomodels[sklearn] extra). "
        "Install it with: pip install scikit-learn"
    ) from error

__all__ = ["IsoClassifier", "IsoRegressor"]
