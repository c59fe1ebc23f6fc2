# Each target sets up what it needs in a virtual environment of its own.

# GNU Radio imports only in the interpreter that it came with, so prefer the system's if that has it.
has_gnuradio = $(shell $(1) -c 'import gnuradio, ensurepip' 2>/dev/null && echo yes)
ifndef PYTHON
PYTHON := $(if $(call has_gnuradio,/usr/bin/python3),/usr/bin/python3,python3)
endif
GNURADIO := $(call has_gnuradio,$(PYTHON))
# A GNU Radio that came with numpy 1 may not load beside numpy 2. -I hides a numpy of the user's own.
NUMPY := $(if $(GNURADIO),$(shell $(PYTHON) -I -c 'import numpy; print(numpy.__version__)'))
NUMPY1 := $(if $(filter 1.%,$(NUMPY)),numpy1)
EXTRAS := $(if $(GNURADIO),gnuradio,pluto)$(NUMPY1:%=,%)
VENV ?= .venv
BIN := $(VENV)/bin
DECLARATIONS := $(shell find sdr_node channel_emulator -name '*.pxd')

# These are the versions that CI passes with. Some have no wheel for another Python, and their numpy 1
# would hide the newer one of a GNU Radio.
ifeq ($(filter-out 1.%,$(NUMPY)),)
CONSTRAINTS := $(shell $(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))' && echo constraints.txt)
endif

export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo install test quick soak bytecode lint docs constraints clean

demo: install
	$(BIN)/csm-mab run example:light

install: $(VENV)/.installed

# One more than there are cores, since a test often waits for a process, a timeout or a host.
test: bytecode build/iiod
	$(BIN)/pytest -n 3 $(PYTEST_ARGS)

quick: bytecode
	$(BIN)/pytest -n 2 -m 'not slow' $(PYTEST_ARGS)

# More at once than there are cores, since many of these mostly wait.
soak: bytecode
	$(BIN)/pytest -n 4 --dist=load --maxschedchunk=1 tests/soak --soak 0..299

# Tests start hundreds of processes, each of which would compile the source if Python may not cache it.
bytecode: $(VENV)/.dev
	$(BIN)/python -m compileall -q sdr_node channel_emulator csm_lab

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build
	@echo 'Open build/site/index.html. Its search needs a server: $(BIN)/mkdocs serve'

constraints: | $(BIN)/pip
	$(BIN)/python .ci/constraints.py >constraints.new && mv constraints.new constraints.txt

clean:
	rm -rf $(VENV) build $(DECLARATIONS:.pxd=.*.so)

# ADI's daemon, for one test. It is only unpacked, since installing it would start it as a service.
build/iiod:
	-mkdir -p build && cd build && apt-get download -qq iiod 2>/dev/null && dpkg -x iiod_*.deb iiod

$(BIN)/pip:
	$(PYTHON) -m venv $(if $(GNURADIO),--system-site-packages) $(VENV)

$(VENV)/.dev: EXTRAS := $(EXTRAS),dev

# Compile again whenever a compiled module's source changes.
$(VENV)/.installed $(VENV)/.dev: pyproject.toml setup.py $(CONSTRAINTS) $(DECLARATIONS) $(DECLARATIONS:.pxd=.py) | $(BIN)/pip
	rm -f $(DECLARATIONS:.pxd=.*.so)
	$(CONSTRAINTS:%=PIP_CONSTRAINT=%) $(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	touch $@ $(VENV)/.installed
