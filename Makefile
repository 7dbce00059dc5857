# make            the library, and the Python package in a virtual environment
# make install    the library, its header and pkg-config file under PREFIX; needs no Python
# make wheel      a manylinux wheel in dist/, which needs no compiler to install
# make test       the quick tests
# make test-slow  sanitizers, emulation, packaging and drawn problems; .ci/run lists their tools
# make test-versions  the tests that use other libraries, on their lowest and newest versions
# make test-numa  pinning and page placement, on a kernel with two emulated nodes
# make bench      time the benchmark suite and keep the run and the code; `make bench-compare` then
#                 fails on a slowdown against that code
# make fuzz       libFuzzer on the LIBSVM parser, for FUZZ_SECONDS
# make docs       write the reference, and the output of the manual's examples
# make lint       what CI checks besides tests; `make format` mends the layout
.PHONY: all wheel test test-slow test-versions test-numa bench bench-compare fuzz docs lint format clean
MAKEFLAGS += --no-print-directory -j$(shell getconf _NPROCESSORS_ONLN)

all: lib
	@scripts/python-env plot > /dev/null

include csrc/rules.mk
include tests/c/rules.mk

wheel:
	@python=$$(scripts/python-env wheel) && scripts/wheel "$$python"

DEV = python=$$(scripts/python-env dev) && "$$python" -m
TWO_AT_ONCE = --numprocesses=2 --dist=worksteal
C_FILES = $(wildcard csrc/*/*.[ch] csrc/*/*/*.[ch] tests/*/*.[ch])

test: lib
	@$(DEV) pytest $(TWO_AT_ONCE) -m "not slow"

test-slow: lib
	@$(DEV) pytest $(TWO_AT_ONCE) -m slow

test-versions: lib
	@python=$$(scripts/python-env dev) && status=0 && for which in lowest newest; do \
	    "$$python" scripts/test-versions $$which $(TWO_AT_ONCE) || status=1; \
	done && exit $$status

test-numa: lib
	@python=$$(scripts/python-env dev) && tests/numa/run "$$python"

docs: lib
	@$(DEV) tests.docs

BENCH = -q --benchmark-enable --benchmark-only --benchmark-columns=min,median,rounds $(ARGS)
SLOWDOWN ?= 25%
KEPT = .benchmarks/code

bench: lib
	@$(DEV) pytest tests/benchmarks $(BENCH) --benchmark-save=baseline
	@rm -rf $(KEPT) && mkdir -p $(KEPT) && cp -R pyhog harness tests pyproject.toml $(KEPT)

bench-compare: lib
	@$(DEV) tests.benchmarks.compare $(KEPT) $(SLOWDOWN) $(BENCH)

FUZZ_SECONDS ?= 600
FUZZ_FLAGS = -O1 -g -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all

fuzz:
	@$(MAKE) build/fuzz/fuzz_libsvm BUILD=build/fuzz CC=clang CFLAGS="$(FUZZ_FLAGS) -DPYHOG_HEAP_BUFFERS"
	@mkdir -p build/fuzz/corpus
	@printf '+1 qid:3 2:1.5e-3 1:0.12345678901234567 # note\r\n-1\n7:1\r' > build/fuzz/corpus/rows
	@printf '0.30000000000000004' > build/fuzz/corpus/number
	setarch $$(uname -m) -R build/fuzz/fuzz_libsvm -max_total_time=$(FUZZ_SECONDS) -max_len=2000 \
	    -artifact_prefix=build/fuzz/ build/fuzz/corpus

TIDY = $(addprefix tidy/,$(SOURCES) $(TOOL_SOURCES))
.PHONY: $(TIDY)
# The analyser never runs out of paths through nested loops, so its budget sets the time.
$(TIDY): tidy/%.c:
	@clang-tidy --quiet $*.c -- $(REQUIRED) $(ISA_$(*F)) -Werror -fno-caret-diagnostics \
	    -Xclang -analyzer-config -Xclang max-nodes=75000

# A target of its own, so that pip runs beside clang-tidy.
.PHONY: dev-environment
dev-environment: lib
	@scripts/python-env dev > /dev/null

lint: dev-environment $(TIDY)
	@clang-format --dry-run --Werror $(C_FILES)
	@$(DEV) ruff check
	@$(DEV) ruff format --check
	@$(DEV) mypy
	@python=$$(scripts/python-env dev) && "$${python%/*}/lint-imports" --no-cache

format:
	@clang-format -i $(C_FILES)
	@$(DEV) ruff format
	@$(DEV) ruff check --fix

clean:
	rm -rf build dist $(LIBRARIES) pyhog/*.h harness/*.h
