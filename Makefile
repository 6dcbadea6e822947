PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test lint docs pictures wheel benchmark

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/python examples/demo.py

test: $(READY)
	$(BIN)/python -m pytest -q -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

pictures: $(READY)
	$(BIN)/python tests/test_manual.py

wheel: $(READY)
	bash .ci/check-install $(BIN)/python

benchmark: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[benchmark]"
	for name in design samples region small quartic rosenbrock kernels reductions; do $(BIN)/python tests/benchmarks/$$name.py || exit 1; done
