PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all test-oldest lint bench studies studies-quick figures docs

demo: .venv/.core
	$(BIN)/mfs-eeg demo --output results/demo.html --overwrite

# Two processes with one BLAS thread each take half the time of one with two.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

test: .venv/.dev
	$(PYTEST) -m "not slow" $(ARGS)

test-all: .venv/.dev
	$(PYTEST) $(ARGS)

# Two versions of numba would keep overwriting each other's cache.
test-oldest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv-oldest/numba
test-oldest: BIN := .venv-oldest/bin
test-oldest: .venv-oldest/.dev
	$(PYTEST) -m "not slow" $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m studies.benchmark $(ARGS)

studies: .venv/.bench
	$(BIN)/python -m studies $(ARGS)

studies-quick: .venv/.dev
	$(BIN)/python -m studies --quick $(ARGS)

figures: .venv/.bench
	$(BIN)/python -m studies.publish $(ARGS)

docs: .venv/.docs
	$(BIN)/python -m mkdocs build --strict --quiet

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev,tetgen,dask]"
	touch $@

.venv-oldest/.dev: pyproject.toml tests/oldest.py
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python tests/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install -q -c .venv-oldest/pins.txt -e ".[dev,tetgen,dask]"
	touch $@

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[bench,nilearn,tetgen,dask]"
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@
