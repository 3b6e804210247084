# Each target makes the environment in .venv if it is missing.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs benchmark notebooks oldest

demo: .venv/base
	$(BIN)/hetbeam solve

# A network too large for the small search compiles the tree, before the parallel workers would each do so.
test: .venv/dev
	$(BIN)/python -c "import hetbeam; hetbeam.solve(hetbeam.generate(19, 12))"
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . site
	cp site/README.html site/index.html

benchmark: .venv/dev
	$(BIN)/python benchmarks/run.py

notebooks: .venv/dev
	$(BIN)/python notebooks/refresh.py

# Install the least version of each package that pyproject.toml allows, and solve on every solver.
OLDEST ?= .venv-oldest
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^dask/p' pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+' | sed 's/>=/==/' > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --only-binary :all: -r $(OLDEST)/pins.txt pytest hypothesis -e .
	$(OLDEST)/bin/python -m pytest tests/solvers tests/cli tests/kernel/test_cache.py tests/display tests/files/test_import.py

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/base
