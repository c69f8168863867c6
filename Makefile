PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint docs benchmark validate verify lowest

run: .venv/ready
	$(BIN)/mse run omp-2010 --out results/omp-2010 --overwrite

test: .venv/dev-ready
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow"

lint: .venv/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails it, such as a broken link or a page that the README does not list.
docs: .venv/docs-ready
	$(BIN)/python -m manual.key_pages
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir manual . site

benchmark: .venv/dev-ready
	$(BIN)/python -m benchmarks

validate: .venv/dev-ready
	$(BIN)/python -m validation

verify: .venv/dev-ready .venv/docs-ready
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow
	MSE_STUDIES=1000 MSE_DAMAGES=1000 $(BIN)/pytest -n auto --maxprocesses 4 tests/test_any_study.py tests/importers/test_readers.py

# Installs the lowest version of each library that pyproject.toml allows, then runs the main job and fits a model.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable .
	.venv-lowest/bin/mse run omp-2010 --out results/lowest/run --overwrite
	rm -rf results/lowest/study
	.venv-lowest/bin/mse init results/lowest/study
	cd results/lowest/study && ../../../.venv-lowest/bin/mse condition example

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mse needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev-ready: .venv/ready
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

.venv/docs-ready: .venv/ready
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[docs]'
	touch $@
