# Each target does its own set-up, in a private virtual environment.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test,lint
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed-$(EXTRAS)
COMPILED := $(wildcard carpy/_ext/*.pyx carpy/_ext/*.pxd carpy/_ext/*.h)

export PATH := $(abspath $(BIN)):$(PATH)

# Matrix products here are small; extra BLAS threads would only compete with the chains.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: build demo test test-workflow test-slow test-install lint benchmark clean

$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip "setuptools>=77" "Cython>=3.1" "numpy>=2.0"
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable ".[$(EXTRAS)]"
	touch $@

# Installing compiles everything, so this is needed only for sources that changed afterwards.
build/.compiled: $(INSTALLED) setup.py $(COMPILED)
	@test -z "$$(find setup.py $(COMPILED) -newer $(INSTALLED))" || \
	    $(BIN)/python setup.py --quiet build_ext --inplace
	@mkdir -p build && touch $@

build: build/.compiled

demo: build
	$(BIN)/carpy demo

test: build
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

test-slow: build
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -m slow

test-workflow: build
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -m slow tests/workflow

test-install:
	PYTHON=$(PYTHON) bash .ci/check-installs

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(filter-out %.h,$(COMPILED))
	$(BIN)/mypy

benchmark: build
	$(BIN)/python -m benchmarks.against_r

clean:
	rm -rf $(VENV) build dist *.egg-info carpy/_ext/*.so
