"""The search for the direction of the index.

Each trial direction gets its link from an isotonic regression.
"""
