PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS ?= .venv-floors

.PHONY: demo test test-slow test-floors lint docs bench examples coverage-study

demo: $(VENV)/.installed
	$(BIN)/rmst-jax compare --example aids

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 -m slow

# The tests again, with every dependency at its lower bound. Those releases have wheels for Python 3.11 and 3.12.
test-floors: $(FLOORS)/.installed
	$(FLOORS)/bin/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Any warning fails the build. Open build/docs/index.html; it needs no server and no network.
docs: $(VENV)/.installed-docs
	$(BIN)/python -m sphinx --fresh-env --fail-on-warning --quiet --doctree-dir build/doctrees docs build/docs

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks --write

PAPER := borrowing stratification rmst_correlation variance_correlation simulation aids
MODELLING := full_bayes hierarchical elicit_prior choose_horizon regression frailty neural_risk
EXAMPLES := $(addprefix paper.,$(PAPER)) $(addprefix modelling.,$(MODELLING)) trial_design external_controls interim_look review lifetime readme_figure

# Two at a time. They share compilations through JAX's cache.
examples: export JAX_COMPILATION_CACHE_DIR ?= $(abspath $(VENV))/jax-cache
examples: $(VENV)/.installed-dev
	@printf '%s\n' $(EXAMPLES) | xargs -P 2 -n 1 sh -c \
	  'out=$$($(BIN)/python -m examples.$$0 2>&1); status=$$?; printf "== %s\n%s\n" "$$0" "$$out"; exit $$status'

# Rewrites docs/results/ and the figures drawn from it.
coverage-study: $(VENV)/.installed
	$(BIN)/python -m examples.coverage --write
	$(BIN)/python -m examples.coverage differences --method plug-in --cells 6 10 --trials 300 --write
	$(BIN)/python -m examples.coverage.figure
	$(BIN)/python -m examples.external_study sizes --columns 0 1 2 --write
	$(BIN)/python -m examples.external_study sizes --columns 3 --rows 1 4 --write
	$(BIN)/python -m examples.external_study covariate --rows 0 1 2 3 --write
	$(BIN)/python -m examples.interim_study --cells 0 1 2 3 4 5 --write
	$(BIN)/python -m examples.interim_study --cells 6 --trials 500 --completions 24 --write
	$(BIN)/python -m examples.spending_study --write
	$(BIN)/python -m examples.tail_study --write

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	@touch $@ $(VENV)/.installed

$(FLOORS)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(FLOORS)
	sed -n '/^dependencies/,/^\[project.scripts/p' $< | grep -o '"[A-Za-z0-9_.-]*>=[0-9.]*' \
	  | sed 's/"//; s/>=/==/' > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --constraint $(FLOORS)/floors.txt --editable '.[test]'
	@touch $@
