PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
NEWEST_VENV ?= .venv-newest
# The highest python3.N on the PATH that starts. A version manager may list some that do not.
NEWEST_PYTHON ?= $(shell for n in $$(seq 30 -1 11); do python3.$$n -c '' 2>/dev/null && echo python3.$$n && break; done)

.PHONY: demo test test-slow test-newest lint docs papers wrist

demo: $(VENV)/.installed
	$(BIN)/python train.py configs/demo.yaml --out runs/demo

# The workers and their subprocesses share compiled code, and the next run finds it too.
# Storing a small program costs more than compiling it again.
test: export JAX_COMPILATION_CACHE_DIR = $(CURDIR)/.pytest_cache/compiled
test: export JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS = 0.25
test: $(VENV)/.installed-dev $(VENV)/.installed-web
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --quiet --numprocesses 2 -m slow

# What a new user gets: a fresh environment with the latest versions that pyproject.toml allows.
# An extra that cannot be installed on that Python yet is left out, and its tests skip.
# The search for doctests passes over builder.py, which has none and imports tensorflow-datasets.
test-newest:
	$(or $(NEWEST_PYTHON),$(PYTHON)) -m venv --clear $(NEWEST_VENV)
	$(NEWEST_VENV)/bin/python -m pip install --quiet --editable '.[test]'
	-$(NEWEST_VENV)/bin/python -m pip install --quiet --editable '.[formats]'
	-$(NEWEST_VENV)/bin/python -m pip install --quiet --editable '.[onnx]'
	$(NEWEST_VENV)/bin/python --version
	$(NEWEST_VENV)/bin/python -m pip freeze --exclude-editable | grep -iE '^(jax|flax|optax|orbax|numpy|polars)'
	$(NEWEST_VENV)/bin/python -m pytest --quiet --numprocesses 2 --dist loadfile --ignore harjax/datasets/builder.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed
	$(BIN)/python -m scripts.reference

# ARGS may choose parts and change every run, as in ARGS="lstm-table6 seeds=0".
# EXTRA is cuda, cuda12 or tpu. Unset, it is cuda wherever NVIDIA's driver is installed.
papers: EXTRA ?= $(if $(shell command -v nvidia-smi),cuda)
papers: $(VENV)/.installed
	$(if $(EXTRA),$(INSTALL) '.[$(EXTRA)]')
	$(BIN)/python -m benchmarks.papers "$(or $(DATA),$(error Give DATA=FOLDER, with the archives))" $(ARGS)

wrist: $(VENV)/.installed
	$(BIN)/python -m scripts.ready_wrist --data $(DATA)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "harjax needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $(VENV)/.installed $@

# Only for the test of the web example, which skips without it.
$(VENV)/.installed-web: | $(BIN)/python
	-command -v npm >/dev/null && npm install --silent --no-save --no-package-lock --prefix $(VENV) onnxruntime-web@1.22.0
	@touch $@
