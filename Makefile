PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
BENCH := .venv-bench
TESTS := not thorough
PIP := -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS)
INSTALL := $(BIN)/python $(PIP)
PROTO := proto/acdc_cosim/control/v1/control.proto
STUBS := acdc_cosim/control/v1
# $(call protoc,FOLDER) writes the stubs under FOLDER.
protoc = PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iproto \
	--python_out=$(1) --grpc_python_out=$(1) --mypy_out=quiet:$(1) --mypy_grpc_out=quiet:$(1) $(PROTO)

.PHONY: demo test test-all sweep campaign fuzz bench lint stubs check-stubs install lock

demo: install
	$(BIN)/acdc-cosim run demo

# Tests start hundreds of processes, which would each compile the source if Python may not cache it.
test: $(VENV)/dev.stamp
	$(BIN)/python -m compileall -q acdc_cosim federates
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m '$(TESTS)'

test-all:
	$(MAKE) test TESTS=

# Public cases in full; the tests take a sample. `make sweep SWEEPS=matpower` runs one of them.
sweep: $(VENV)/dev.stamp
	PYTHONPATH=tests $(BIN)/python -m sweeps $(SWEEPS)

# A hundred runs, each broken at random and resumed; the tests take a sample.
campaign: $(VENV)/dev.stamp
	PYTHONPATH=tests $(BIN)/python -m campaign

# Minutes of processor time for each parser. `make fuzz PARSERS=csv MINUTES=1` is a short try.
PARSERS := psse matlab mat toml csv xlsx text message
MINUTES := 10
fuzz: $(VENV)/dev.stamp
	$(INSTALL) --only-binary :all: -r requirements/fuzz.txt
	status=0; for parser in $(PARSERS); do \
		PYTHONPATH=tests $(BIN)/python -m fuzz $$parser $(MINUTES) || status=1; \
	done; exit $$status

# Against the peers, in an environment of their own, and then at scale.
# `make bench GROUPS=power_flow` runs a part of the former.
bench: $(BENCH)/bench.stamp
	$(BENCH)/bin/python -m benchmarks.peers $(GROUPS)
	$(if $(GROUPS),,$(BENCH)/bin/python -m benchmarks.scale)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	$(BIN)/buf format --diff --exit-code proto

stubs: $(VENV)/dev.stamp
	$(call protoc,.)

check-stubs: $(VENV)/dev.stamp
	rm -rf build/stubs && mkdir -p build/stubs
	$(call protoc,build/stubs)
	diff -r -x __init__.py -x __pycache__ build/stubs/$(STUBS) $(STUBS)

install: $(VENV)/run.stamp

$(VENV)/run.stamp: requirements/run.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --only-binary :all: -r requirements/run.txt
	$(INSTALL) --no-deps --editable .
	@touch $@

$(VENV)/dev.stamp: requirements/dev.txt $(VENV)/run.stamp
	$(INSTALL) --only-binary :all: -r requirements/dev.txt
	@touch $@

$(BENCH)/bench.stamp: requirements/bench.txt pyproject.toml
	test -x $(BENCH)/bin/python || $(PYTHON) -m venv $(BENCH)
	$(BENCH)/bin/python $(PIP) --only-binary :all: -r requirements/bench.txt
	$(BENCH)/bin/python $(PIP) --no-deps --editable .
	@touch $@

# Pins every dependency anew, with hashes. Needs uv.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header pyproject.toml
lock:
	$(LOCK) --extra dev --output-file requirements/dev.txt
	$(LOCK) --constraints requirements/dev.txt --output-file requirements/run.txt
	$(LOCK) --extra bench --constraints requirements/dev.txt --output-file requirements/bench.txt
	$(LOCK) --extra fuzz --constraints requirements/dev.txt --output-file requirements/fuzz.txt
