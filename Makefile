PYTHON ?= python3
BIN := .venv/bin
PIP := pip install --quiet --constraint constraints.txt

.PHONY: help install run test lint format wheel reproduce sweep domains accuracy optimizers pinnacle verification crossing
.PHONY: coverage gallery bench bench-step bench-peers bench-pieces

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' Makefile

install: .venv/installed ## Set up .venv, and nothing else

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/$(PIP) --editable '.[dev,joblib,slurm]'
	@touch $@

run: install ## Solve the paper's first example; ARGS='key=value ...' varies it
	$(BIN)/tfi run experiment=laplace_square $(ARGS)

test: install ## Run the tests
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: install ## Check style, types and the import layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install ## Format the code
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

wheel: install ## Build the wheel in dist/
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

reproduce: install ## Run the paper's examples (hours), or ARGS='NAME ...', and tabulate them
	$(BIN)/python -m benchmarks.reproduce $(ARGS)

accuracy: install ## Run the paper's examples with preset=precise, five seeds each
	$(BIN)/python -m benchmarks.precise $(ARGS)

sweep: install ## Compare preset=precise with finite elements on random polygons
	$(BIN)/python -m benchmarks.polygons $(ARGS)

domains: .venv-peers/installed ## Compare preset=precise with NGSolve on random domains with holes and materials
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-peers/bin/python -m benchmarks.domains $(ARGS)

optimizers: install ## Compare the optimizers of deep networks, and exact edges with a penalty
	$(BIN)/python -m benchmarks.optimizers $(ARGS)

pinnacle: .venv-peers/installed ## Solve five cases of PINNacle, or ARGS='NAME ...', and tabulate them
	.venv-peers/bin/python -m benchmarks.pinnacle $(ARGS)

verification: install ## Solve the engineering standards, and write docs/verification.md
	$(BIN)/python -m benchmarks.verification

crossing: install ## Try combinations of features on a manufactured solution
	$(BIN)/python -m benchmarks.crossing $(ARGS)

coverage: install ## Count how often the standard errors of 200 noisy fits cover the truth
	$(BIN)/python -m benchmarks.coverage $(ARGS)

gallery: install ## Redraw the figures of docs/gallery.md
	$(BIN)/python -m benchmarks.gallery $(ARGS)

bench: bench-step bench-peers bench-pieces ## The timings below; use an idle machine

bench-step: install ## Time the fast path against the literal one, the start-up, and the growth with size
	$(BIN)/python -m benchmarks.step

bench-peers: .venv-peers/installed ## Time tfi beside DeepXDE, scimba and NGSolve
	.venv-peers/bin/python -m benchmarks.peers $(ARGS)

bench-pieces: .venv-peers/installed ## Race NGSolve, and time the growth with the shape, the span and the threads
	.venv-peers/bin/python -m benchmarks.pieces $(ARGS)

.venv-peers/installed: benchmarks/peers/requirements.txt pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/$(PIP) --editable . --requirement $<
	@touch $@
