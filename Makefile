PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
# Modules are compiled when first imported, which is quicker than compiling them all.
unexport PYTHONDONTWRITEBYTECODE

# uv installs several times as fast as pip, but does not read pip's settings, so pip stands by.
define install
	@($(BIN)/pip install --quiet --constraint constraints.txt uv \
	  && $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable $(1)) \
	  || (echo "uv has failed, so pip takes over." \
	  && $(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable $(1))
endef

.PHONY: demo test test-slow torch drill lint site tutorial benchmark

demo: .venv/installed
	$(BIN)/mcc-ray run quickstart

test: .venv/installed-dev
	$(PYTEST) -m "not slow and not drill"

test-slow: .venv/installed-dev
	$(PYTEST) -m "slow and not drill"

# pip, as uv would not take a CPU build that pip's settings offer.
torch: .venv/installed-dev
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt torch

drill: .venv/installed-dev
	$(BIN)/pytest -m drill

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

site: .venv/installed-dev
	$(BIN)/python -m site_tools.pages
	$(BIN)/zensical build --clean --strict

tutorial: .venv/installed-dev
	$(BIN)/python -m site_tools.tutorial

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv, which takes half a minute or more."
	$(call install,.)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing the development tools into .venv."
	$(call install,'.[dev]')
	@touch $@ .venv/installed
