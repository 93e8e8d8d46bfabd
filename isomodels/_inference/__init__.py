"""Covariances, tests and intervals, as unlabelled numbers."""
