# Each target makes the virtual environment that it needs, as .venv-<name>.

PYTHON ?= python3
# Options for pytest, as in `make test ARGS="-k solver"`.
ARGS ?=
# The scripts that `make bench` runs, as in `make bench BENCH=benchmarks/speed.py`.
BENCH ?= $(filter-out benchmarks/_% benchmarks/tabulate_%,$(sort $(wildcard benchmarks/*.py)))

# Two test workers would otherwise each start a BLAS thread for every core.
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test test-oldest test-old-cpu lint docs bench clean
.DELETE_ON_ERROR:

demo: .venv-demo/ready
	@.venv-demo/bin/python -m isomodels

test: .venv-test/ready
	$(ONE_THREAD) .venv-test/bin/python -m pytest -n 2 $(ARGS)

test-oldest: .venv-oldest/ready
	$(ONE_THREAD) .venv-oldest/bin/python -m pytest -n 2 $(ARGS)

# Another processor rounds differently. This runs the tests with the instructions of an old x86 one.
VECTOR_SETS = import numpy; print(*numpy.show_config("dicts")["SIMD Extensions"].get("found", []))
test-old-cpu: .venv-test/ready
	OPENBLAS_CORETYPE=Nehalem NPY_DISABLE_CPU_FEATURES="$$(.venv-test/bin/python -c '$(VECTOR_SETS)')" \
	$(ONE_THREAD) .venv-test/bin/python -m pytest -n 2 $(ARGS)

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy

docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict

bench: .venv-bench/ready
	set -e; for script in $(BENCH); do echo "== $$script"; .venv-bench/bin/python $$script; done

clean:
	rm -rf .venv-* build dist site *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

.venv-demo/ready: INSTALL = .
.venv-test/ready: INSTALL = '.[test]'
.venv-lint/ready: INSTALL = '.[lint,plot]'
.venv-docs/ready: INSTALL = '.[docs,plot]'
.venv-bench/ready: INSTALL = '.[bench,plot]'
.venv-oldest/ready: INSTALL = '.[test]' $$($(PYTHON) .ci/oldest.py)

.venv-%/ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --editable $(INSTALL)
	@touch $@
