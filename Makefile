PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check

.PHONY: install run demo test test-slow lint format accuracy train bench soak pins

install: .venv/.installed

run: install
	@exec $(BIN)/tocsin serve

demo: install
	@exec $(BIN)/tocsin demo

# Three workers suit two cores, as many tests wait for servers.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile

test: install .venv/.installed-dev
	$(PYTEST) -m 'not slow'

test-slow: install .venv/.installed-dev
	$(PYTEST) -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.installed-dev
	$(BIN)/ruff format
	$(BIN)/ruff check --fix

accuracy: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.accuracy

# Rewrites the scorers of gauge, from TOCSIN_DATA and from simulations.
train: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m training

bench: install .venv/.installed-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed

soak: install .venv/.installed-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed soak

# Moves every pin to the newest release.
pins:
	folder=$$(mktemp -d) && $(PYTHON) -m venv $$folder && $$folder/bin/pip install -q -e '.[bench,dev]' \
		&& $$folder/bin/pip list --format freeze --exclude-editable --exclude pip \
			--exclude setuptools > constraints.txt; status=$$?; rm -rf $$folder; exit $$status

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tocsin needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) install -q -c constraints.txt -e .
	@echo 'Compiling the detectors, which takes half a minute.'
	@$(BIN)/python -m tocsin.workers.compiling
	@touch $@

.venv/.installed-dev .venv/.installed-bench: .venv/.installed-%: .venv/.installed
	$(PIP) install -q -c constraints.txt -e '.[$*]'
	@touch $@
