PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SCENARIO ?= out/scenario.toml
SEEDS ?= 100000
CELLS ?= 1000

.PHONY: run test lint docs soak check-install benchmarks clean

# Solve the paper's problem, or another with `make run SCENARIO=file.toml`.
run: $(VENV)/.runtime $(SCENARIO)
	@mkdir -p out
	$(BIN)/submodkit solve $(SCENARIO) --output out/plan.json

# The workers fill the cores, so BLAS gets no threads. Bytecode spares each subprocess the parsing.
test: $(VENV)/.development
	$(BIN)/python -m compileall -q submodkit plugins
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.development
	$(BIN)/mkdocs build --strict

# Every claim against brute force on `SEEDS` small instances, and then `CELLS` large runs against
# each other.
soak: $(VENV)/.development
	$(BIN)/python -m tests.soak.run $(SEEDS)
	$(BIN)/python -m tests.soak.wide_costs 5000
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.soak.large.run $(CELLS)
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.soak.large.run --decisions $(CELLS)

# Install from a wheel, an sdist and git, each into a clean environment.
check-install: $(VENV)/.development
	PYTHON=$(abspath $(BIN))/python bash .ci/check-install

benchmarks: $(VENV)/.development
	$(BIN)/pip install -q apricot-select submodlib-py pyversity kmedoids faiss-cpu
	$(BIN)/submodkit compile
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.quality
	$(BIN)/python -m benchmarks.bounds
	$(BIN)/python -m benchmarks.medoids
	$(BIN)/python -m benchmarks.many_picks clusters variants
	$(BIN)/python -m benchmarks.pmedian
	$(BIN)/python -m benchmarks.covers
	$(BIN)/python -m benchmarks.decisions
	$(BIN)/python -m benchmarks.replanning
	$(BIN)/python -m benchmarks.centers
	$(BIN)/python -m benchmarks.conflicts
	$(BIN)/python -m benchmarks.rerank
	$(BIN)/python -m benchmarks.cuts
	$(BIN)/python -m benchmarks.caching
	$(BIN)/python -m benchmarks.determinant
	$(BIN)/python -m benchmarks.designs
	$(BIN)/python -m benchmarks.designs --variance
	$(BIN)/python -m benchmarks.samples
	$(BIN)/python -m benchmarks.minimize
	$(BIN)/python -m benchmarks.oracles
	$(BIN)/python -m benchmarks.cliffs
	$(BIN)/python -m benchmarks.influence clustered --methods submodkit degree random
	$(BIN)/python -m benchmarks.peer_formulas
	$(BIN)/python -m benchmarks.imvs shares
	$(BIN)/python -m benchmarks.imvs dense
	$(BIN)/python -m benchmarks.imvs scaling
	$(BIN)/python -m benchmarks.tables
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.startup

clean:
	rm -rf $(VENV) out site build dist *.egg-info

out/scenario.toml: | $(VENV)/.runtime
	@mkdir -p out
	$(BIN)/submodkit imvs example > $@

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	@touch $@

$(VENV)/.development: $(VENV)/.runtime
	$(BIN)/pip install -q -e ".[dev]"
	@touch $@

.DELETE_ON_ERROR:
