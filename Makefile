# Each target sets up its own environment. For another Python: make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

SOURCES := $(sort $(shell find src/censar models inference -type f -not -path '*/__pycache__/*'))
# A strict editable install, which mypy needs, links each file, so a new file needs a new install. That also
# clears numba's cache, which does not notice a change in a file that a kernel only calls.
INSTALLED := $(VENV)/installed-$(firstword $(shell echo $(SOURCES) | cksum))
KERNELS := models/operator.py inference/sweep.py
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-slow test-install lint notebooks benchmark

demo: $(INSTALLED)
	$(BIN)/censar demo --out censar-demo

test: $(INSTALLED)
	$(PYTEST) -m "not slow"

test-slow: $(INSTALLED)
	$(PYTEST) -m slow

test-install: $(INSTALLED)
	bash .ci/install $(BIN)/python

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p censar

notebooks: $(INSTALLED)
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --inplace notebooks/*.ipynb

benchmark: $(INSTALLED)
	$(BIN)/python -m pip install --quiet spreg
	$(BIN)/python -m reports.benchmark

$(INSTALLED): pyproject.toml $(KERNELS)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]" --config-settings editable_mode=strict
	rm -f $(VENV)/installed-*
	touch $@
