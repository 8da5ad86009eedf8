PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
PRODUCT := $(VENV)/.product
READY := $(VENV)/.ready
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt
PARTS := controller calibration drivers common

.PHONY: setup demo test lint types interop

setup: $(READY)

$(PRODUCT): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(READY): $(PRODUCT)
	$(INSTALL) -e ".[dev]"
	touch $@

demo: $(PRODUCT)
	$(BIN)/irsctl demo

test: $(READY)
	$(BIN)/pytest -n auto -q

lint: $(READY) types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

# mypy must see the folders under their installed names, so it runs beside links to them.
types: $(READY)
	mkdir -p $(VENV)/types/irsctl
	for part in $(PARTS); do ln -sfn $(CURDIR)/$$part $(VENV)/types/irsctl/$$part; done
	cd $(VENV)/types && for platform in linux win32; do \
		$(BIN)/mypy --config-file $(CURDIR)/pyproject.toml --platform $$platform --cache-dir .$$platform \
		$(addprefix irsctl/,$(PARTS)) || exit 1; done

# Vendors' own clients against our simulators. They are large, and one is GPL, so they get their own environment.
interop:
	$(PYTHON) -m venv .venv-interop
	.venv-interop/bin/python -m pip install --quiet -e . pytest -r tests/interop/requirements.txt
	.venv-interop/bin/pytest -q -o addopts=--import-mode=importlib tests/interop
