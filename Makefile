PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

OLDEST_PYTHON ?= /usr/bin/python3.11
OLDEST := $(VENV)/oldest

.PHONY: demo test test-oldest lint accuracy bench

demo: $(VENV)/.installed
	$(BIN)/flexp2 fit sample_data --interval 10.04:10.295 -o demo --force

# Where PYTHONDONTWRITEBYTECODE is set, every process would compile the package again. tests/conftest.py sets the order.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q flexp2_cli
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

# The lowest allowed version of each dependency, under Debian 12's Python 3.11.2.
test-oldest: $(OLDEST)/.installed
	NUMBA_CACHE_DIR=$(OLDEST)/kernels $(OLDEST)/bin/python -m pytest -q --disable-warnings tests/test_main_commands.py tests/readers

$(OLDEST)/.installed: pyproject.toml | $(BIN)/pip
	$(OLDEST_PYTHON) -m venv --clear --without-pip $(OLDEST)
	$(BIN)/python .ci/lowest_versions.py > $(OLDEST)/lowest.txt
	$(BIN)/pip --python $(OLDEST)/bin/python install -q -c $(OLDEST)/lowest.txt -e ".[mzml,agilent,cluster]" pytest hypothesis
	touch $@

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

accuracy: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/floors.py

# RUNS is a folder of real runs, and LIBRARY an MSP file; the benchmarks that need one are left out without it.
bench: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/study_accuracy.py --peer
	$(BIN)/python benchmarks/paper_experiment.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/quantifying.py
	$(BIN)/python benchmarks/differences.py
	$(BIN)/python benchmarks/reading.py $(if $(RUNS),--runs "$(RUNS)")
	$(BIN)/python benchmarks/solver_speed.py $(if $(RUNS),"$(RUNS)")
ifdef RUNS
	$(BIN)/python benchmarks/report_page.py "$(RUNS)"
	$(BIN)/python benchmarks/study_timing.py "$(RUNS)"
	$(BIN)/python benchmarks/study_steps.py "$(RUNS)"
	$(BIN)/python benchmarks/study_growth.py "$(RUNS)"
	$(BIN)/python benchmarks/study_targets.py "$(RUNS)"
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
