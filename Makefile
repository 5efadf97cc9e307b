PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-slow lint docs

demo: $(VENV)/.installed
	$(BIN)/python train.py configs/demo.yaml --out runs/demo

test: $(VENV)/.installed-dev $(VENV)/.installed-web
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --quiet --numprocesses 2 -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed
	$(BIN)/python -m scripts.reference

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
