PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A short fit first, so that the test workers do not each compile the solver.
COMPILE := $(BIN)/python -W ignore -m tests.warm_up
PYTEST := $(BIN)/python -m pytest -n auto --dist loadfile

.PHONY: demo test test-all lint notebooks bench

demo: $(VENV)/.installed
	$(BIN)/bayescov fit sihc --data jhu-global --region US --start 2020-03-13 --end 2020-05-24 \
		--set intervention=2020-03-20 --seed 1 --out results/demo

test: $(VENV)/.installed-test
	$(COMPILE)
	$(PYTEST) -m "not slow"

test-all: $(VENV)/.installed-test
	$(COMPILE)
	$(PYTEST)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.installed-test
	$(BIN)/python notebooks/execute.py

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.peers

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayescov needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.installed

.PRECIOUS: $(VENV)/.installed-%
