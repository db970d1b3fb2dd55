PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable
# On all cores, unlike pip. Some packages ship files that do not compile and are never imported.
COMPILE := $(BIN)/python -W ignore -m compileall -qq -j 0 .venv/lib mcc_ray || true

.PHONY: demo test lint benchmark

demo: .venv/installed
	$(BIN)/mcc-ray run quickstart

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv, which takes a few minutes."
	@$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing the development tools into .venv."
	@$(INSTALL) '.[dev]'
	@$(COMPILE)
	@touch $@ .venv/installed
