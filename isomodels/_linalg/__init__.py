"""Sums within blocks, projections and factorisations.

Nothing here knows of statistics: it takes arrays and gives arrays.
"""
