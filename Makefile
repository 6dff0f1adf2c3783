VENV := .venv
PYTHON := $(VENV)/bin/python
KERNELS := $(shell find kernels -type f)
CPP := $(KERNELS) $(shell find tests tools -name '*.cpp' -o -name '*.h')
PIP_INSTALL := -m pip install --quiet --no-compile --disable-pip-version-check
# Packages are installed without bytecode, which is quicker if Python may cache what it uses.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: native demo test test-slow lint docs bench validation clean
.DEFAULT_GOAL := test

$(VENV)/bin/cmake:
	python3 -m venv $(VENV)
	$(PYTHON) $(PIP_INSTALL) cmake

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/cmake
	$(PYTHON) $(PIP_INSTALL) --config-settings wheel.cmake=false --editable '.[test]'
	touch $@

$(VENV)/.linters: $(VENV)/.installed
	$(PYTHON) $(PIP_INSTALL) --config-settings wheel.cmake=false --editable '.[lint]'
	touch $@

$(VENV)/.sphinx: $(VENV)/.installed
	$(PYTHON) $(PIP_INSTALL) --config-settings wheel.cmake=false --editable '.[docs]'
	touch $@

# The packages are installed while the native backend is built, into gpumc/_lib.
native:
	@$(MAKE) --no-print-directory --silent --jobs 2 $(VENV)/.installed build/.native

build/.native: $(KERNELS) CMakeLists.txt | $(VENV)/bin/cmake
	$(VENV)/bin/cmake -S . -B build/native --log-level=WARNING -DGPUMC_FOR_THIS_CPU=ON
	MAKEFLAGS= $(VENV)/bin/cmake --build build/native --parallel 3 -- --no-print-directory
	rm -rf gpumc/_lib
	$(VENV)/bin/cmake --install build/native --prefix .
	touch $@

demo: native
	$(VENV)/bin/gpumc dose --phantom --ctdivol 10 --smooth 0.6 --precision 0.02 -o demo

test: native
	$(PYTHON) -m pytest --numprocesses auto --maxprocesses 8 -m "not slow"

test-slow: native
	$(PYTHON) -m pytest --numprocesses auto --maxprocesses 8 -m slow

lint: $(VENV)/.linters
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports
	$(VENV)/bin/clang-format --dry-run --Werror $(CPP)
	$(VENV)/bin/hadolint Dockerfile

# Every page is read again, since a change in one page can break a link in another.
docs: native $(VENV)/.sphinx
	$(PYTHON) -m sphinx --conf-dir docs/site --doctree-dir build/doctrees --fresh-env \
		--fail-on-warning --quiet . build/docs
	@echo "The manual is in build/docs/index.html"

# OpenMC's wheels need Python 3.12 or later.
PEER_PYTHON ?= $(firstword $(foreach python,python3 python3.13 python3.12 \
	$(wildcard $(HOME)/.pyenv/versions/3.1[2-9]*/bin/python),$(shell \
	$(python) -c 'import sys; sys.version_info < (3, 12) or print(sys.executable)' 2>/dev/null)))

.venv-peers/.installed: bench/peers/requirements.txt
	$(or $(PEER_PYTHON),$(error Set PEER_PYTHON to a Python of 3.12 or later)) -m venv $(@D)
	$(@D)/bin/python $(PIP_INSTALL) --requirement $<
	touch $@

BENCH ?= bench
bench: native .venv-peers/.installed
	OMP_NUM_THREADS=1 $(PYTHON) -m pytest $(BENCH) --benchmark-columns=min,median,rounds

# TG195 may name a folder with the task group's spectra and phantom: see docs/validation.md.
validation: native
	$(PYTHON) -m validation $(if $(TG195),--tg195 "$(TG195)")

clean:
	rm -rf build dist demo gpumc/_lib

-include cuda.mk
