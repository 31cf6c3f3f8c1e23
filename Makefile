ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
# PyTorch is large, so its few tests are skipped unless EXTRAS has "train".
EXTRAS ?= bench,brainflow,files,lsl,polar,ray,serial,sound,web,test
INPUTS := pyproject.toml constraints.txt
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test install lint

demo: .venv/with-base
	$(BIN)/rpeak compile --detector ica
	$(BIN)/rpeak demo $(ARGS)

test: install
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile $(ARGS)

install: .venv/with-$(EXTRAS)
	$(BIN)/rpeak compile

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/with-base: $(INPUTS) | .venv/pyvenv.cfg
	$(PIP) -e .
	@$(PYTHON) -c "open('$@', 'w')"

.venv/with-%: $(INPUTS) | .venv/pyvenv.cfg
	$(PIP) -e ".[$*]"
	@$(PYTHON) -c "open('$@', 'w'); open('.venv/with-base', 'w')"

.venv/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'rpeak needs Python 3.11 or newer; name one with PYTHON=')"
	$(PYTHON) -m venv .venv
