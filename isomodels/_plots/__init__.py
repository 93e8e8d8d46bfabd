"""Plain records of what to show  ->  matplotlib figures. Imported only when a plot is asked for."""

try:
    import matplotlib as mpl  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib (the isomodels[plot] extra). Install it with: pip install matplotlib"
    ) from error

from isomodels._plots.curve import CurvePanel, Trace
from isomodels._plots.diagnostics import plot_diagnostics
from isomodels._plots.figure import plot_panels, thinned
from isomodels._plots.region import plot_region
from isomodels._plots.surface import SurfacePanel

__all__ = [
    "CurvePanel",
    "SurfacePanel",
    "Trace",
    "plot_diagnostics",
    "plot_panels",
    "plot_region",
    "thinned",
]
