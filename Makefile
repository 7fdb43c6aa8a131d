PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test,mpich]"
	touch $@

demo: .venv/installed
	$(BIN)/drama demo

test: .venv/installed
	$(BIN)/drama warmup
	$(BIN)/pytest -q -n 2

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The comparison goes on without KaMinPar on a platform that has no wheel of it.
.venv/peers: .venv/installed
	-$(BIN)/pip install --quiet --editable ".[peers]" && touch $@

bench-peers: .venv/peers

bench-%: .venv/installed
	$(BIN)/python benchmarks/$*.py $(ARGS)
