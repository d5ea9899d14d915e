PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TREE := build/tree/bilevel_bench
# `make bench SUITE=robustness ARGS="--jobs 2"`
SUITE ?= quick

.PHONY: bench install test test-wide lint wheel-check image-check targets library-proofs lock

bench: install
	$(BIN)/bilevel-bench run $(SUITE) $(ARGS)

install: $(VENV)/.installed $(TREE)

# Both targets use three workers for two cores, because many tests wait on other processes.
test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 3 -m "not wide" $(ARGS)

test-wide: $(VENV)/.installed-dev
	$(BIN)/pytest -n 3 --dist worksteal -m wide $(ARGS)

lint: $(VENV)/.installed-dev $(TREE)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(TREE)
	PYTHONPATH=$(dir $(TREE)) $(BIN)/lint-imports --no-cache
	$(BIN)/pyright --warnings bench/__init__.py tests/conftest.py tests/support/helpers.py

# Editors and checkers cannot follow the import hook that installs our renamed folders, so they get a tree
# of links laid out as the package is. A new file directly in bench/ changes that folder's time.
$(TREE): bench/.
	rm -rf $@ && mkdir -p $@
	cd $@ && ln -s ../../../bench/* ../../../instances ../../../formulations ../../../reports ../../../user_code .

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-wheel

image-check:
	bash .ci/check-image

# Measures the figures of docs/performance.md. Run nothing else meanwhile.
targets: $(VENV)/.installed-dev
	PYTHONPATH=tests/support $(BIN)/python tests/benchmarks/targets.py $(ARGS)

# `ARGS=easy` or a problem's name proves only those.
library-proofs: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests/support $(BIN)/python tests/benchmarks/library_proofs.py $(ARGS)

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
