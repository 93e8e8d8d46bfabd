"""Optima that lie at infinity, or all but there.

The rows that run off are fitted exactly in the limit, and the others have a finite optimum.
"""
