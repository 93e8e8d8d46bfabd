"""Regression in which some effects are known only to be monotone."""
