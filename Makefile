PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/python -m pytest -n 2 --dist worksteal

RECIPES := $(basename $(notdir $(wildcard recipes/requirements/*.txt)))
OLDEST_GYMNASIUM := $(shell sed -n 's/.*"gymnasium>=\([0-9.]*\),.*/\1/p' pyproject.toml)

.PHONY: run install install-dev docs tables test test-quick test-oldest lint recipes
.PRECIOUS: $(VENV)/recipes/%/.installed

run: $(VENV)/.installed
	@$(BIN)/ldfenv overview

install: $(VENV)/.installed

install-dev: $(VENV)/.installed-dev

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/build_site.py

tables: $(VENV)/.installed
	$(BIN)/python docs/write_tables.py

test: $(VENV)/.installed-dev
	$(PYTEST)

test-quick: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

# The old release goes ahead of the installed one on the path, so nothing is compiled again.
test-oldest: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(VENV)/oldest gymnasium==$(OLDEST_GYMNASIUM)
	PYTHONPATH=$(abspath $(VENV))/oldest $(PYTEST) tests/envs tests/simulator tests/models/test_trained.py

recipes: $(addprefix recipe-,$(RECIPES))

recipe-%: $(VENV)/recipes/%/.installed
	$(VENV)/recipes/$*/bin/python recipes/$*.py

$(VENV)/recipes/%/.installed: recipes/requirements/%.txt pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --requirement $< --editable .
	touch $@

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ldfenv needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[train,cluster,parquet,video,notebook,docs,dev]"
	touch $@ $(VENV)/.installed
