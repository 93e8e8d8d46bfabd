"""Wald intervals for differences along a curve, whole bands and predictions.

They all come from one fit with no constraint on a fixed basis, which the score test uses too.
"""
