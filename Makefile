PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test quick lowest lint docs manual wheel benchmark

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/python examples/demo.py

test: $(READY)
	$(BIN)/python -m pytest -q -n 2

quick: $(READY)
	$(BIN)/python -m pytest -q -n 2 -m "not slow"

# Each "name>=version" in the dependencies of pyproject.toml becomes "name==version".
lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([^"]*\)".*/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest.txt --editable ".[dev]"
	build/lowest/bin/python -m pytest -q -n 2 -m "not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

manual: $(READY)
	$(BIN)/python tests/scripts/manual.py

wheel: $(READY)
	bash .ci/check-install $(BIN)/python

# The peers come from Debian, and installing them takes root.
benchmark: $(READY)
	command -v csdp && command -v sdpa || apt-get install -y coinor-csdp sdpa libopenblas0-pthread
	$(BIN)/python -m pip install --quiet --editable ".[benchmark]"
	for name in everyday dense solver design samples region small rosenbrock grid kernels reductions; do $(BIN)/python tests/benchmarks/$$name.py || exit 1; done
