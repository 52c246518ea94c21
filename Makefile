PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

unexport PYTHONDONTWRITEBYTECODE  # or every worker would parse the whole package again

.PHONY: demo test test-slow lint bench findings validate

demo: .venv/installed
	@$(BIN)/iotsim run paper-left
	@$(BIN)/iotsim run paper-right --runs 10
	@$(BIN)/iotsim run ideal-vs-realistic --runs 10
	@$(BIN)/iotsim run lora-village

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-test
	$(BIN)/python benchmarks/bench.py

findings: .venv/installed-test
	for script in safety city rates timing tournament growth communication agent; do $(BIN)/python analysis/$$script.py || exit 1; done

validate: .venv/installed
	$(BIN)/python analysis/reference.py
	$(BIN)/python analysis/peers.py
	$(BIN)/python analysis/decentralised.py
	$(BIN)/python analysis/ns3.py
	$(BIN)/python analysis/own_channels.py
	$(BIN)/python analysis/slotted_agreement.py

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("iotsim needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing into .venv"
	@$(PYTHON) -m venv .venv
	@$(PIP) -e .
	@$(BIN)/python -c 'import iotsim; iotsim.run("paper-left", runs=1, progress=False)'  # compiles its code
	@touch $@

.venv/installed-%: .venv/installed
	@$(PIP) -e ".[$*]"
	@touch $@
