# Each target sets up its own environment. For another Python: make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

SOURCES := $(sort $(shell find src/censar models inference -type f -not -path '*/__pycache__/*'))
# A strict editable install, which mypy needs, links each file, so a new file needs a new install.
INSTALLED := $(VENV)/installed-$(firstword $(shell echo $(SOURCES) | cksum))
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal --durations 15

# The oldest libraries that pyproject.toml allows. They need Python 3.11.
FLOORS := .venv-floors
FLOOR_TESTS := tests/test_dependencies.py tests/data/test_download.py tests/common/test_workers.py \
	tests/runs/test_locks.py -k "not scheduler and not every_other_writer"

.PHONY: env env-floors demo test test-slow test-stack test-floors test-install lint docs notebooks benchmark

env: $(INSTALLED)

env-floors: $(FLOORS)/installed

demo: $(INSTALLED)
	$(BIN)/censar demo --out censar-demo

test: $(INSTALLED)
	$(PYTEST) -m "not slow"

test-slow: $(INSTALLED)
	$(PYTEST) -m slow

test-stack: $(INSTALLED)
	$(PYTEST) -m stack

test-floors: $(FLOORS)/installed
	NUMBA_CACHE_DIR=$(abspath $(FLOORS))/numba PYTENSOR_FLAGS=base_compiledir=$(abspath $(FLOORS))/pytensor \
		$(FLOORS)/bin/python -m pytest -p no:cacheprovider $(FLOOR_TESTS)

test-install: $(INSTALLED)
	bash .ci/install $(BIN)/python

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p censar

# Every page is read again, or a link that broke since the last build would pass.
docs: $(INSTALLED)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site --doctree-dir build/docs/doctrees . build/docs/site
	@echo "Open build/docs/site/index.html"

notebooks: $(INSTALLED)
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --inplace notebooks/*.ipynb

benchmark: $(INSTALLED)
	$(BIN)/python -m pip install --quiet spreg
	$(BIN)/python -m reports.benchmark

$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]" --config-settings editable_mode=strict
	rm -f $(VENV)/installed-*
	touch $@

$(FLOORS)/installed: pyproject.toml .ci/floors.py
	test -x $(FLOORS)/bin/python || $(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py >$(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --requirement $(FLOORS)/floors.txt --editable . pytest hypothesis
	touch $@
