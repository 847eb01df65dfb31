# Each target first installs what it needs into .venv. That takes only Python 3.11 to 3.14:
# make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A stamp for the plain package, and one for each of its extras.
READY := $(VENV)/.ready

# This environment's "python3" kernel comes before any that the user has registered.
export JUPYTER_PATH := $(abspath $(VENV))/share/jupyter
unexport MPLBACKEND

.PHONY: figures update-figures test test-browser test-lowest test-lowest-quick lab lint notebooks bench
.PHONY: docs test-paper draw draw-known draw-restated draw-plane

JOBS ?= -1
figures: $(READY)
	$(BIN)/qpm run --out build --jobs $(JOBS)
	@$(BIN)/qpm compare build figures

# After a change to a drawing, or to its points.
update-figures: $(READY)
	$(BIN)/qpm run 01 04 05 06 --out build --jobs $(JOBS)
	$(BIN)/qpm compare build figures --update
	$(BIN)/python docs/pictures.py

# Three workers fill two cores, as each often waits for a kernel. Each has one BLAS thread by default.
test: $(READY)-test $(READY)-dask
	OPENBLAS_NUM_THREADS=$${OPENBLAS_NUM_THREADS:-1} $(BIN)/pytest --nbval \
		-n 3 --dist loadfile

# The core and the paper's notebooks alone.
test-paper: $(READY)-test
	OPENBLAS_NUM_THREADS=$${OPENBLAS_NUM_THREADS:-1} $(BIN)/pytest --nbval -n 3 --dist loadfile \
		qpm_core tests/solvers tests/test_pencil.py tests/test_model.py tests/test_spectra.py \
		tests/test_experiments.py notebooks/0[1-6]_*.ipynb notebooks/17_*.ipynb

test-browser: $(READY)-test $(READY)-lab $(READY)-browser
	$(BIN)/pytest -m browser tests/notebook/test_browser.py

# The same tests, with each requirement at its lower bound. Use the oldest Python, too.
LOWEST := build/lowest
test-lowest: $(LOWEST)/.ready
	$(MAKE) test VENV=$(LOWEST)

# A part of those that calls every public function, and takes a few minutes.
test-lowest-quick: $(LOWEST)/.ready
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -n 2 qpm_core qpm_lab tests/test_docs.py \
		tests/solvers tests/counting tests/plane tests/search/test_chains.py tests/search/test_restatements.py

$(LOWEST)/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[a-z][a-z0-9-]*>=[0-9.]+' pyproject.toml | sed 's/"//; s/>/=/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/pins.txt -e '.[test,dask]'
	touch $@ $@-test $@-dask

lab: $(READY)-lab
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks/01_galerkin_pollution.ipynb $(LAB_OPTIONS)

lint: $(READY)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)-docs
	rm -rf docs/reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

NOTEBOOKS ?= notebooks/*.ipynb
notebooks: $(READY)
	$(BIN)/jupyter nbconvert --inplace --execute $(NOTEBOOKS) \
		--ExecutePreprocessor.timeout=600 --ExecutePreprocessor.record_timing=False \
		--ExecutePreprocessor.store_widget_state=False
	$(BIN)/jupyter nbconvert --inplace --coalesce-streams $(NOTEBOOKS) \
		--ClearMetadataPreprocessor.enabled=True \
		--ClearMetadataPreprocessor.preserve_cell_metadata_mask=tags \
		--ClearMetadataPreprocessor.preserve_cell_metadata_mask=jupyter \
		--ClearMetadataPreprocessor.preserve_nb_metadata_mask=kernelspec

bench: $(READY)-test
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py

# Random problems from a fresh seed: some with known answers, and some that are stated twice. Try
# DRAW="2000 --seed 1 --prove", DRAW="500 --spectrum layers", or RESTATE="200 --seed 1".
DRAW ?= 2000
RESTATE ?= 1000
PLANE ?= 300
draw: draw-known draw-restated draw-plane
draw-plane: $(READY)
	$(BIN)/python tests/random_plane.py --jobs 2 $(PLANE)
draw-known: $(READY)
	$(BIN)/python tests/random_problems.py --jobs 2 $(DRAW)
draw-restated: $(READY)
	$(BIN)/python tests/restatements.py --jobs 2 $(RESTATE)

$(READY)-%: $(READY)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "The pinned packages need Python 3.11 to 3.14: set PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@
