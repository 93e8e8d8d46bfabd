"""The additive model, whose predictor is a linear part plus shape terms.

This folder holds `isoreg`, its results, its summary and its tests.
"""
