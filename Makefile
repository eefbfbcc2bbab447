# Each target sets up what it needs in .venv. To use an environment of your own: make test VENV=path
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal
METADATA := settings.ini setup.py pyproject.toml

.PHONY: help demo test lint export outputs docs test-browser

help:  ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-13s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.installed  ## install the package and analyse the synthetic example trial
	$(BIN)/swcre analyze --example

test: $(VENV)/.installed-dev  ## run the tests and every notebook
	$(PYTEST)

lint: $(VENV)/.installed-dev  ## check style, formatting, types and the order of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict swcre_nb
	$(BIN)/lint-imports --no-cache

export: $(VENV)/.installed-dev  ## write swcre_nb/ from the notebooks
	$(BIN)/nbdev-export

outputs: export  ## run the notebooks and save their outputs; only some with ONLY=name
	$(PYTEST) tests/project/test_notebooks.py --save-outputs -k 'shows_what_is_saved $(if $(ONLY),and $(ONLY))'

docs: $(VENV)/.installed-dev  ## build the site into _docs (needs Quarto 1.9 and npm)
	$(BIN)/python site/build.py

test-browser: docs  ## test the site, the explorers and the report (needs Chromium and Firefox too)
	$(PYTEST) -m browser

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(METADATA) | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-dev: $(METADATA) | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch $@ $(VENV)/.installed
