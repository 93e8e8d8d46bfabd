"""What the inference of every model is built from: covariances, hypotheses and resampling.

It takes a `Fit` and gives unlabelled numbers.
"""
