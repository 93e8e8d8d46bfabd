"""Confidence limits for values of the curves, for their differences and for predictions.

Each of those is a linear functional of the fit, so they share one code path.
"""
