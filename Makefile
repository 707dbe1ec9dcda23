PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	$(BIN)/flexp2 fit sample_data --interval 10.04:10.295 -o demo --force

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# RUNS is a folder of real runs, and LIBRARY an MSP file; the benchmarks that need one are left out without it.
bench: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/paper_experiment.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/reading.py $(if $(RUNS),--runs "$(RUNS)")
	$(BIN)/python benchmarks/solver_speed.py $(if $(RUNS),"$(RUNS)")
ifdef RUNS
	$(BIN)/python benchmarks/study_timing.py "$(RUNS)"
	$(BIN)/python benchmarks/study_overlap.py "$(RUNS)"
endif
ifdef LIBRARY
	$(BIN)/python benchmarks/identification.py "$(LIBRARY)"
endif

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
