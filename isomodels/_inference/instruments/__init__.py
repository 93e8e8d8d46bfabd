"""Least squares with endogenous columns: the estimator, and the tests that go with it.

Everything is worked out from a `ReducedForm`, in which a basis stands in for the curves.
"""
