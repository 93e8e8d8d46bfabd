"""What a saved file holds of a model with a sum of curves.

With its rows, a file holds the `solution`: the optimum as the solver left it, from which all
inference starts again. Without them it holds an `outline`: the curves, and the inference as it
came out. docs/file-format.md describes both, and tests/storage/format2 pins them.

To save a new kind of model, subclass `RegressionModel` and `RegressionResults`, and:

- list the model and its results in `_load.py`;
- in `_restore`, take the fit from `Solution.saved(...)` where there is one, in place of a search;
- name in the results' `_STATISTICS` the properties that need the rows but hold none;
- if `predict` reads anything but the spec, the coordinates and the predictor, add it to the tree in
  `_outline`, and take it back in `_read_outline`.
"""
