PYTHON ?= python3
BIN := .venv/bin
COMPILED := $(shell find feedhandler -name '*.pyx' -o -name '*.pxd')

.PHONY: install demo test test-alone test-patient soak soak-live real-day backtests fuzz mutants lint bench lowest lowest-build lock clean

install: .venv/built

demo: install
	$(BIN)/feedhandler demo

test: install
	$(BIN)/pytest --numprocesses auto --dist worksteal -m 'not alone and not patient'
	$(MAKE) --no-print-directory --jobs 2 --output-sync test-alone test-patient

test-alone:
	$(BIN)/pytest -m alone

# Any other process takes the processor from an idle one at once; see sched(7).
test-patient:
	$(if $(shell command -v chrt),chrt --idle 0,nice -n 19) $(BIN)/pytest --numprocesses auto --dist worksteal -m patient

# Prints each seed that fails. To try one again: make soak FIRST=4391 SEEDS=1
FIRST ?= 0
SEEDS ?= 100000
FAULTS ?= model
soak: install
	$(BIN)/python tests/support/run_seeds.py --first $(FIRST) --count $(SEEDS) --faults $(FAULTS)

soak-live: install
	$(BIN)/python tests/support/live_soak.py --minutes $(or $(MINUTES),30)

# Keeps its captures in build/real-day, about 1 GB for each minute. With ONLY_MAKE=1 it does not send them.
real-day: install
	$(BIN)/python tests/support/real_day.py --minutes $(or $(MINUTES),10) $(if $(ONLY_MAKE),--only-make)

# The backtesters are large, and need other versions of our libraries, so they get an environment of their own.
BACKTESTERS := build/backtesters
backtests: install $(BACKTESTERS)/installed
	$(BIN)/python tests/support/backtests.py $(BACKTESTERS)/bin/python

$(BACKTESTERS)/installed:
	$(PYTHON) -m venv $(BACKTESTERS)
	$(BACKTESTERS)/bin/pip install --quiet nautilus_trader==1.221.0 hftbacktest==2.4.4 databento==0.88.0
	touch $@

# A second build of the core, with sanitizers. Python's own allocator would hide overruns from them.
ROUNDS ?= 20
SANITIZED := build/sanitized
FUZZED := test_fuzz.py test_odd_values.py fast/test_fast_decoder.py daemon/test_frames.py \
	api/test_market.py research/test_schemas.py \
	$(addprefix engine/,test_false_values.py test_batches.py test_growing_books.py) \
	$(addprefix region/,test_best.py test_moving_slots.py test_ordered.py) \
	$(addprefix sources/,test_pump.py test_taps.py test_capture_folders.py venues) \
	$(addprefix outputs/,test_export.py test_parquet.py test_records.py)
fuzz: install
	FEEDHANDLER_CFLAGS="-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(BIN)/python setup.py --quiet build --build-base $(SANITIZED) --build-lib $(SANITIZED)/lib
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libubsan.so)" ASAN_OPTIONS=detect_leaks=0 \
		PYTHONMALLOC=malloc FUZZ_ROUNDS=$(ROUNDS) $(BIN)/pytest --quiet --numprocesses auto --capture sys \
		-o pythonpath="$(SANITIZED)/lib tests/support ." $(addprefix tests/,$(FUZZED))

mutants: install
	$(BIN)/python tests/support/mutants.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	PATH="$(BIN):$$PATH" cython-lint $(COMPILED)
	$(BIN)/stubtest --concise --mypy-config-file pyproject.toml $(subst /,.,$(basename $(shell find feedhandler -name '*.pyi')))

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

# Need uv. The lowest version that pyproject.toml allows of each dependency comes before that in .venv.
LOWEST := $(abspath build/lowest)
lowest: install $(LOWEST)
	PYTHONPATH=$(LOWEST) $(BIN)/pytest $(TESTS)

lowest-build: install $(LOWEST)
	PYTHONPATH=$(LOWEST) FEEDHANDLER_CFLAGS=-O0 $(BIN)/python setup.py --quiet build --force --build-base $(LOWEST)/core

$(LOWEST): pyproject.toml
	rm -rf $@
	uv pip install --quiet --python $(BIN)/python --target $@ --resolution lowest-direct --all-extras --group build \
		--requirement pyproject.toml

# Needs uv. Run it after changing the dependencies in pyproject.toml.
lock:
	uv pip compile --quiet --universal --generate-hashes --no-header --no-annotate --python-version 3.11 \
		--all-extras --group build --group dev pyproject.toml --output-file requirements.lock

clean:
	rm -rf .venv build dist *.egg-info $(shell find feedhandler -name '*.so')

.venv/locked: requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --require-hashes --requirement requirements.lock
	touch $@

.venv/built: .venv/locked pyproject.toml setup.py $(COMPILED) $(wildcard include/*.h include/*/*.h)
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation --editable .
	touch $@
