PYTHON ?= python3
CORES ?= 8
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: all inputs setup smoke test lint bench

all: setup  ## the paper's tables and figures, in results/
	$(BIN)/snakemake --cores $(CORES)

inputs: setup  ## every damaged input, in results/inputs/, for a method that runs elsewhere
	$(BIN)/snakemake inputs --cores $(CORES)

smoke: setup  ## every rule of that on a tiny crop, in results-smoke/
	$(BIN)/snakemake --cores $(CORES) --configfile workflow/smoke.yaml --forceall

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14) and "The pinned versions need Python 3.11 to 3.13: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[workflow,dev]'
	touch $@

# One thread to a worker. The tests of threads ask for more.
test: setup
	LDMM_OFFLINE=1 NUMBA_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m 'not slow'

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	LDMM_OFFLINE=1 $(BIN)/snakemake --lint --cores 1

bench: setup  ## speed, memory and accuracy, in results/benchmarks/; choose parts with PARTS=
	$(BIN)/python -m benchmarks $(PARTS)
