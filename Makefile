PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The matrices in the tests are small, so test processes do better than BLAS threads.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile
EXAMPLES = -e examples/fidiag-dpca -e examples/fidiag-sklearn

.PHONY: demo test test-slow test-lowest lint format

demo: $(VENV)/.installed
	$(BIN)/fidiag demo

test: $(VENV)/.developed
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.developed
	$(PYTEST) -m slow

test-lowest: BIN = .venv-lowest/bin
test-lowest: .venv-lowest/.pinned
	$(PYTEST)

lint: $(VENV)/.developed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.developed
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fidiag needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.developed: $(VENV)/.installed
	$(BIN)/pip install --quiet -e '.[dev]' $(EXAMPLES)
	touch $@

.venv-lowest/.pinned: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/lowest.py > $(@D)/lowest.txt
	$(@D)/bin/pip install --quiet -c $(@D)/lowest.txt -e '.[test]' $(EXAMPLES)
	touch $@
