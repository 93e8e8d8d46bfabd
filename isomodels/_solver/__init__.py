"""Fits: arrays in, optimal coefficients and curves out."""
