# Each target makes the environment in .venv if it is missing.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmark notebooks

demo: .venv/base
	$(BIN)/hetbeam solve

# The first solve compiles the kernel once, before the parallel workers would each do so.
test: .venv/dev
	$(BIN)/hetbeam solve --json > /dev/null
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/dev
	$(BIN)/python benchmarks/run.py

notebooks: .venv/dev
	$(BIN)/python notebooks/refresh.py

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/base
