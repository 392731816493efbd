PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo docs test test-slow test-all test-lowest bench lint install clean

demo: install
	$(BIN)/lakeshore demo

test: install
	$(BIN)/pytest -n 2 --dist loadfile -m 'not slow'

test-slow: install
	$(BIN)/pytest -n 2 --dist loadfile -m slow

test-all: install
	$(BIN)/pytest -n 2 --dist loadfile

# Installs exactly the lower bounds of pyproject.toml, and tries them. Use the oldest Python that it allows.
test-lowest: export NUMBA_CACHE_DIR := $(abspath $(LOWEST))/kernels
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[a-z][^"]*>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(LOWEST)/bounds.txt --editable '.[dev]'
	$(LOWEST)/bin/lakeshore demo -o $(LOWEST)/demo
	$(LOWEST)/bin/lakeshore demo -o $(LOWEST)/town --town
	$(LOWEST)/bin/lakeshore demo -o $(LOWEST)/forest --forest
	$(LOWEST)/bin/pytest -n 2 --dist loadfile -m 'not slow' \
		tests/promises tests/api tests/cli/test_commands.py tests/engine/test_stores.py

bench: install
	$(BIN)/python benchmarks/bench.py $(BENCH)

# The manual as a site, in site/. A broken link fails the build.
docs: install
	$(BIN)/zensical build --clean --strict

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lakeshore needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --prefer-binary --editable '.[dev,docs]'
	@# The tests want only the DaskJob schema in its wheel.
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps dask-kubernetes
	touch $@

clean:
	rm -rf $(VENV) .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
