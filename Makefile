PYTHON ?= python3
BIN := .venv/bin
STUBS := .venv/stubs
LOWEST := .venv/lowest
ARM_PACKAGES := dpkg-dev gcc gcc-arm-none-eabi libc6-dev libnewlib-arm-none-eabi
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# The firmware against one port's stubs ($1), leaving out the other port's board ($2).
check_port = MYPYPATH=$(STUBS)/$(1):protocol:firmware $(BIN)/mypy --config-file firmware/mypy.ini \
	--custom-typeshed-dir $(STUBS)/$(1) --cache-dir .mypy_cache/$(1) --platform $(1) --exclude $(2) firmware protocol

.PHONY: demo test test-arm test-long test-lowest lint

demo: .venv/installed
	$(BIN)/motelife demo

# By file, so that served nodes and the browser start once. The many commands that tests start share cached bytecode.
PYTEST = PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

test: .venv/installed-dev
	$(PYTEST) -m "not long"

test-long: .venv/installed-dev
	$(PYTEST) -m long

# The module builds MicroPython for ARM, once, or names the packages that are missing.
test-arm: .venv/installed-dev
	@echo "This needs Debian's $(ARM_PACKAGES). The first run builds MicroPython, in about two minutes."
	$(BIN)/python -m motelife.emulator.runtimes.cortex_m.build
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal arm_tests

# The product with each dependency at the lowest version that it declares. The line's plan needs the convex solver.
test-lowest: $(LOWEST)/installed
	rm -rf $(LOWEST)/work && cp -r examples $(LOWEST)/work
	cd $(LOWEST)/work && export PATH="$(CURDIR)/$(LOWEST)/bin:$$PATH" && set -ex; \
	motelife init --help >/dev/null; \
	motelife demo; \
	motelife init orchard.csv --sink barn -o orchard.toml; \
	motelife plan orchard.toml -o orchard.json; \
	motelife report orchard.json -o orchard.html; \
	motelife sweep orchard.toml --vary defaults.period_s=30,60 -o sweep.csv --plot sweep.png; \
	motelife plan paper/line.toml -o line.json; \
	motelife report line.json -o line.pdf; \
	motelife distribute line.json

lint: .venv/installed-dev $(STUBS)/rp2 $(STUBS)/stm32
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(call check_port,rp2,nucleo)
	$(call check_port,stm32,pico)
	$(BIN)/lint-imports
	$(BIN)/python tools/check_layout.py protocol/motelife_protocol firmware/motelife_firmware host/motelife

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("motelife needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# The product alone: no test tools, Dask or browser.
.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing motelife in .venv, which takes a minute the first time."
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed

$(LOWEST)/installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/python tools/lowest_versions.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $(LOWEST)/pins.txt --editable .
	@touch $@

# The two ports' stubs clash, so each has a folder.
$(STUBS)/%: | $(BIN)/python
	$(INSTALL) --upgrade --target $@.new 'micropython-$*-stubs==1.29.*'
	@mv $@.new $@
