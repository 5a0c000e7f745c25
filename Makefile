PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint generate bench

run: .venv/core-installed
	$(BIN)/cobre-py run cases/1dtoy

test: .venv/dev-installed
	$(BIN)/pytest -q -n 2

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests fail while any of these is out of date.
generate: .venv/dev-installed
	$(BIN)/cobre-py schema export --output-dir schemas
	$(BIN)/python scripts/examples.py
	$(BIN)/python scripts/reference_pages.py

# For example: make bench ARGS="--repeats 5 my/case". Cobre needs Python 3.12 or later; see --cobre-python.
bench: .venv/core-installed
	$(BIN)/python scripts/bench.py $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	$(BIN)/python -m compileall -q cobre_py
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[mpi,dev]'
	$(BIN)/python -m compileall -q cobre_py
	touch $@ .venv/core-installed
