"""The fits that have a penalty, and the choice of its strength.

`shrink=True` penalises a curve's range, and `smooth="auto"` a spline's roughness.
"""
