# Every target sets up .venv first. It needs only Python 3.11 to 3.14: make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

# This environment's "python3" kernel comes before any that the user has registered.
export JUPYTER_PATH := $(abspath $(VENV))/share/jupyter
unexport MPLBACKEND

.PHONY: figures update-figures test test-browser test-lowest lab lint notebooks bench

JOBS ?= -1
figures: $(READY)
	$(BIN)/qpm run --out build --jobs $(JOBS)
	@$(BIN)/qpm compare build figures

# After a change to a drawing, or to its points.
update-figures: $(READY)
	$(BIN)/qpm run 01 04 05 06 --out build --jobs $(JOBS)
	$(BIN)/qpm compare build figures --update

# Three workers fill two cores, as each often waits for a kernel. Each has one BLAS thread by default.
test: $(READY)
	OPENBLAS_NUM_THREADS=$${OPENBLAS_NUM_THREADS:-1} $(BIN)/pytest --nbval \
		-n 3 --dist loadfile

test-browser: $(READY)
	$(BIN)/pytest -m browser tests/notebook/test_browser.py

# The same tests, with each requirement at its lower bound. Use the oldest Python, too.
LOWEST := build/lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n 's/.*"\([a-z][a-z0-9-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/pins.txt -e '.[dev,dask]'
	touch $(LOWEST)/.ready
	$(MAKE) test VENV=$(LOWEST)

lab: $(READY)
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks/01_galerkin_pollution.ipynb $(LAB_OPTIONS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

NOTEBOOKS ?= notebooks/*.ipynb
notebooks: $(READY)
	$(BIN)/jupyter nbconvert --inplace --execute --coalesce-streams $(NOTEBOOKS) \
		--ExecutePreprocessor.timeout=600 --ExecutePreprocessor.record_timing=False \
		--ExecutePreprocessor.store_widget_state=False
	$(BIN)/jupyter nbconvert --inplace --ClearMetadataPreprocessor.enabled=True $(NOTEBOOKS) \
		--ClearMetadataPreprocessor.preserve_cell_metadata_mask=tags \
		--ClearMetadataPreprocessor.preserve_cell_metadata_mask=jupyter \
		--ClearMetadataPreprocessor.preserve_nb_metadata_mask=kernelspec

bench: $(READY)
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "The pinned packages need Python 3.11 to 3.14: set PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev,dask]'
	touch $@
