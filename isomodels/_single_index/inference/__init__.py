"""The sampling error of the direction.

That is its covariance, and the empirical-likelihood tests of Otsu, Takahata and Xu (2019).
"""
