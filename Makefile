PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
READY := $(VENV)/.ready

.PHONY: setup demo test lint types interop

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

demo: $(READY)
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
	for part in controller calibration drivers common; do ln -sfn $(CURDIR)/$$part $(VENV)/types/irsctl/$$part; done
	cd $(VENV)/types && $(BIN)/mypy --config-file $(CURDIR)/pyproject.toml \
		$(or $(FILES),irsctl/controller irsctl/calibration irsctl/drivers irsctl/common)

# Vendors' own clients against our simulators. They are large, and one is GPL, so they get their own environment.
interop:
	$(PYTHON) -m venv .venv-interop
	.venv-interop/bin/python -m pip install --quiet -e . pytest -r tests/interop/requirements.txt
	.venv-interop/bin/pytest -q -o addopts=--import-mode=importlib tests/interop
