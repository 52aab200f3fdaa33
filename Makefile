PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e

.PHONY: demo test lint docs bench setup

demo: .venv/.product
	$(BIN)/lossympc run cart-pole

test: setup
	$(BIN)/python -m pytest -n 3 --dist loadgroup

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	rm -rf site
	$(BIN)/python -m docs.builder site

bench: setup
	$(INSTALL) ".[bench]"
	$(BIN)/python benchmarks/speed.py

setup: .venv/.tools

.venv/.product: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "lossympc needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	@touch $@

.venv/.tools: .venv/.product
	$(INSTALL) ".[dev]"
	@touch $@

.venv/.docs: .venv/.product
	$(INSTALL) ".[docs]"
	@touch $@
