PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
LEVYSIM := $(BIN)/levysim
INSTALLED := .venv/.installed

PAPER := alpha05 alpha10 alpha15
THEORY := rates05 rates10 rates15 growth true05 true10 true15

.PHONY: help install run test test-slow lint lowest smoke paper theory validate truths bench resources

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

install: $(INSTALLED) ## Create .venv, with levysim and the development tools

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"levysim needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --prefer-binary --no-compile --editable ".[dev]"
	touch $@

run: install ## Recompute the paper's Table 1 for alpha 1.5
	$(LEVYSIM) run configs/alpha15.yaml $(OPTIONS)

# Idle BLAS threads would spin beside the other test processes. And without bytecode on disk, each
# process that a test starts would compile the libraries again.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4

test: install ## Run the tests
	$(PYTEST) --dist worksteal -m "not slow"

test-slow: install ## Run the longest tests
	$(PYTEST) -m slow

lint: install ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lowest: ## Run the smoke config on the lowest versions that pyproject.toml allows
	PYTHON=$(PYTHON) .ci/check-lowest

smoke: install ## Run a small study, in seconds
	$(LEVYSIM) run configs/smoke.yaml

paper: install ## Recreate the paper's Table 1 and figures in results/paper/
	for protocol in published coupled; do for study in $(PAPER); do \
		$(LEVYSIM) run configs/$$study.yaml --set protocol=$$protocol \
			--out results/paper/$$protocol/$$study $(OPTIONS) || exit $$?; \
	done; done
	$(LEVYSIM) report $(PAPER:%=results/paper/published/%) $(PAPER:%=results/paper/coupled/%) \
		--out results/paper

theory: install ## Measure Theorem 4.1's rates, and compare cuttings, in results/theory/
	for study in $(THEORY); do \
		$(LEVYSIM) run configs/$$study.yaml --out results/theory/$$study $(OPTIONS) || exit $$?; \
	done
	$(LEVYSIM) report $(THEORY:%=results/theory/%) --out results/theory
	$(BIN)/python benchmarks/cuttings.py

validate: install ## Recompute published expectations, in results/validation/
	$(BIN)/python benchmarks/validation.py $(OPTIONS)

truths: install ## Try 1,000 random problems with known answers
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/truths.py $(OPTIONS)

bench: install ## Measure speed: paths, estimates, systems, exits, repeats, and beside peers
	$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[bench]"
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/estimates.py
	$(BIN)/python benchmarks/tight.py
	$(BIN)/python benchmarks/strips.py
	$(BIN)/python benchmarks/systems.py
	$(BIN)/python benchmarks/exits.py
	$(BIN)/python benchmarks/repeats.py

resources: install ## Measure memory, scaling and start-up time
	$(BIN)/python benchmarks/resources.py
