PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# `make bench SUITE=robustness ARGS="--jobs 2"`
SUITE ?= quick

.PHONY: bench install test lint wheel-check image-check targets lock

bench: $(VENV)/.installed
	$(BIN)/bilevel-bench run $(SUITE) $(ARGS)

install: $(VENV)/.installed

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 $(ARGS)

# The checkers want the folders laid out as they are installed, so they get a tree of links.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/tree && mkdir -p build/tree/bilevel_bench
	cd build/tree/bilevel_bench && ln -s ../../../bench/* ../../../instances ../../../formulations ../../../reports .
	$(BIN)/mypy build/tree/bilevel_bench
	PYTHONPATH=build/tree $(BIN)/lint-imports --no-cache

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-wheel

image-check:
	bash .ci/check-image

# Measures the figures of docs/performance.md. Run nothing else meanwhile.
targets: $(VENV)/.installed-dev
	$(BIN)/python tests/benchmarks/targets.py $(ARGS)

# Needs uv.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate
lock:
	$(LOCK) pyproject.toml --group build -o requirements.txt
	$(LOCK) pyproject.toml --group build --extra dev -c requirements.txt -o requirements-dev.txt

$(VENV)/.installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; set PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --require-hashes -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

$(VENV)/.installed-dev: requirements-dev.txt $(VENV)/.installed
	$(BIN)/pip install --quiet --require-hashes -r requirements-dev.txt
	touch $@
