site_name: isomodels
theme: readthedocs
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions: [tables]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials:
      - tutorials/wages.md
      - tutorials/binary.md
      - tutorials/counts.md
      - tutorials/ordinal.md
      - tutorials/panel.md
      - tutorials/instruments.md
      - tutorials/survival.md
      - tutorials/single-index.md
  - How to:
      - recipes.md
      - reporting.md
      - which-interval.md
      - prediction.md
      - saving.md
      - coming-from.md
  - Reference:
      - formulas.md
      - input.md
      - limits.md
      - glossary.md
      - api.md
  - Measurements:
      - coverage.md
      - accuracy.md
      - speed.md
  - Methods:
      - methods/fitting.md
      - methods/coefficients.md
      - methods/contrasts.md
      - methods/curves.md
      - methods/overdispersion.md
      - methods/ordinal.md
      - methods/panels.md
      - methods/instruments.md
      - methods/survival.md
      - methods/single-index.md
      - methods/departures.md
  - For developers:
      - architecture.md
      - file-format.md
