PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Only the modules in use get compiled, on first import. Were that not kept, each process would take 10 s more.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install format check compile test test-long bench docs build

demo: $(VENV)/.runtime
	$(BIN)/tomoframe demo

install: $(VENV)/.dev

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

check: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

test: install
	$(MAKE) --jobs=2 compile check docs
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

test-long: install
	$(BIN)/pytest --numprocesses=auto --hypothesis-profile=long tests/plugins/test_solver_equivalence.py

# Otherwise each of pytest's workers compiles the same loops.
compile: install
	$(BIN)/tomoframe plugins check kernel/finite-frequency

bench: install
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python tests/benchmarks $(ONLY)

docs: install
	$(BIN)/mkdocs build --config-file .mkdocs.yml

build: install
	$(BIN)/python -m build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ $(VENV)/.runtime
