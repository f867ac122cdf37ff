# Every target first sets up .venv, with the versions in constraints.txt. The demo installs only
# nearflow and its dependencies; the others add the tools for tests, lint and benchmarks.
# Choose the interpreter with `make PYTHON=/path/to/python`, and pass flags with ARGS="...".

RECENT = import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for python in python3 python3.11 python3.12 python3.13 python3.14 python; do \
	$$python -c '$(RECENT)' 2>/dev/null && echo $$python && break; done)

BIN = .venv/bin
PIP_INSTALL = $(BIN)/pip install --disable-pip-version-check --constraint constraints.txt
RUNNABLE = .venv/runnable
INSTALLED = .venv/installed
LOWEST = build/lowest

.PHONY: demo test kernels chaos upgrade lowest lint format schemas install clean

demo: $(RUNNABLE)
	$(BIN)/nearflow demo $(ARGS)

# One worker more than two cores, since the tests on Kafka spend much of their time waiting.
test: kernels
	$(BIN)/pytest --numprocesses 3 --dist loadfile $(ARGS)

# Compile the kernels, so that no test waits for that.
kernels: $(INSTALLED)
	$(BIN)/python -c 'from nearflow.services.warmup import warm_up; warm_up()'

chaos: $(INSTALLED)
	$(BIN)/python tests/chaos/run.py $(ARGS)

# From the released version to this one. RELEASED=path/to/nearflow spares building it from git.
upgrade: $(INSTALLED)
	$(BIN)/python tests/upgrade/run.py $(ARGS)

# The tests, in an environment of their own, with each "name>=version" of pyproject.toml as "==".
lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))/kernels
lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -c 'from nearflow.services.warmup import warm_up; warm_up()'
	$(LOWEST)/bin/pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

schemas: $(INSTALLED)
	$(BIN)/python -m nearflow.schemas.public docs/schemas

install: $(INSTALLED)

# Forget the compiled kernels.
clean:
	find . -path ./.venv -prune -o -name '*.nb[ci]' -exec rm {} +

$(RUNNABLE): pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP_INSTALL) --editable .
	touch $@

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@ $(RUNNABLE)

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --constraint constraints.txt --upgrade pip
	grep -oE '"[a-z0-9.-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --constraint $(LOWEST)/floors.txt --editable '.[dev]'
	touch $@

# The pip that comes with Python 3.11 takes twice as long to install the rest.
$(BIN)/pip:
	$(if $(PYTHON),,$(error nearflow needs Python 3.11 or later, and none is on the PATH))
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --upgrade pip
