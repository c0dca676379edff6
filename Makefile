# On Windows, run make from Git Bash.
VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
EXE := .exe
export PYTHONUTF8 := 1
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := $(VENV)/$(SCRIPTS)
LOWEST := .venv-lowest
# A short fit first, so that the test workers do not each compile the solver.
COMPILE := $(BIN)/python -W ignore -m tests.warm_up
PYTEST := $(BIN)/python -m pytest -n auto --dist loadfile
DEMO := fit sihc --data jhu-global --region US --start 2020-03-13 --end 2020-05-24 --set intervention=2020-03-20 \
	--set "likelihood=Observe(noise='gaussian', weekday=True, autocorrelated=True)" --seed 1

.PHONY: demo test test-all lint lowest docs notebooks bench

demo: $(VENV)/.installed
	$(BIN)/bayescov $(DEMO) --out results/demo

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

# The demo on the oldest version of each dependency that pyproject.toml allows. Some have no wheels after Python 3.12.
lowest: export NUMBA_CACHE_DIR := $(LOWEST)/numba
lowest: | $(BIN)/pip$(EXE)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python$(EXE) $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --requirements pyproject.toml --extra word
	$(LOWEST)/$(SCRIPTS)/python -m bayescov fit 2>&1 | grep "Missing argument"
	$(LOWEST)/$(SCRIPTS)/python -m bayescov $(DEMO) --out $(LOWEST)/demo

docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

notebooks: $(VENV)/.installed-test
	$(BIN)/python notebooks/execute.py

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.peers

$(BIN)/pip$(EXE):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayescov needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip$(EXE)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip$(EXE)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.installed

.PRECIOUS: $(VENV)/.installed-%
