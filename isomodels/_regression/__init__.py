"""What every model shares whose predictor is a linear part plus a sum of curves.

A model subclasses `RegressionModel` and `RegressionResults`, and picks its notes from `notes`.
"""
