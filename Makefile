# Each target installs the Debian packages that it lacks. To use another LLVM 22, set LLVM_CONFIG to its llvm-config.

PREFIX ?= /usr/local
CARGO ?= cargo
PYTHON ?= python3
LIT_FLAGS ?= -sv
BUILD := $(or $(CARGO_TARGET_DIR),target)
PLUGIN := $(BUILD)/release/libdoall_llvm.so
MLIR_PLUGIN := $(BUILD)/release/libdoall_mlir.so
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
RELEASED := 507814311a3fe946e3bef9413c81d6adac42afad
LIT = "$$($(or $(LLVM_CONFIG),llvm-config-22) --bindir)/lit" $(LIT_FLAGS)
BENCH_TOOLS = --plugin $(PLUGIN) $(if $(LLVM_CONFIG),--clang "$$($(LLVM_CONFIG) --bindir)/clang")

BUILD_PACKAGES := g++ clang-22 libclang-22-dev llvm-22 llvm-22-dev libmlir-22-dev
# melior's macros link all of the static LLVM, and so what that needs.
BUILD_PACKAGES += libpolly-22-dev libxml2-dev libz3-dev libzstd-dev zlib1g-dev
RUN_PACKAGES := python3 libomp-22-dev mlir-22-tools
TEST_PACKAGES := $(RUN_PACKAGES) flang-22 lld-22 llvm-22-tools libclang-rt-22-dev
TEST_PACKAGES += cmake graphviz pkg-config python3-jsonschema
CROSS_PACKAGES := qemu-user libc6-dev-arm64-cross libstdc++-12-dev-arm64-cross
# The tests that depend on the machine.
PROGRAM_TESTS = test/traps $(shell grep -rl 'RUN: %compare' test)

ifneq ($(LLVM_CONFIG),)
export MLIR_SYS_220_PREFIX := $(shell $(LLVM_CONFIG) --prefix)
export TABLEGEN_220_PREFIX := $(MLIR_SYS_220_PREFIX)
export LIBCLANG_PATH ?= $(shell $(LLVM_CONFIG) --libdir)
endif

.PHONY: build test test-machines check-released demo bench bench-mlir fit install package clean

build:
	@tools/need-packages $(BUILD_PACKAGES)
	$(CARGO) build --release --locked --workspace

test: build
	@tools/need-packages $(TEST_PACKAGES)
	$(CARGO) test --locked --workspace
	$(LIT) test

# Runs the tests' programs on other vector units and under sanitizers. It needs an x86-64 host with AVX2.
test-machines: build
	@tools/need-packages $(TEST_PACKAGES) $(CROSS_PACKAGES)
	for machine in baseline avx2 aarch64 asan tsan; do $(LIT) --param machine=$$machine $(PROGRAM_TESTS) || exit; done

# Checks that programs written against the released crate still work.
check-released:
	CARGO=$(CARGO) tools/check-released $(RELEASED) $(BUILD)/released

demo: build
	@tools/need-packages $(RUN_PACKAGES)
	$(PYTHON) bench/demo.py $(BENCH_TOOLS)

bench: build
	@tools/need-packages $(RUN_PACKAGES) libopenblas-dev
	$(if $(BENCH_FLAGS),,$(MAKE) bench-mlir)
	$(PYTHON) bench/run.py $(BENCH_TOOLS) $(BENCH_FLAGS)

bench-mlir: build
	@tools/need-packages $(RUN_PACKAGES)
	$(PYTHON) bench/run_mlir.py --plugin $(MLIR_PLUGIN) $(if $(LLVM_CONFIG),--llvm-config "$(LLVM_CONFIG)")

# Fits the cost model to this machine. To build the result in, add FIT_FLAGS="--output src/cost/weights.json".
fit: build
	@tools/need-packages $(RUN_PACKAGES) python3-venv
	$(PYTHON) -m venv $(BUILD)/fit-tools
	$(BUILD)/fit-tools/bin/pip install --quiet --requirement bench/requirements.txt
	$(BUILD)/fit-tools/bin/python bench/fit.py $(BENCH_TOOLS) $(FIT_FLAGS)

# Under sudo, which seldom finds cargo, it installs what `make build` has left.
install: $(if $(and $(SUDO_USER),$(wildcard $(BUILD)/release/doall)),,build)
	tools/install-tree $(BUILD)/release "$(DESTDIR)$(PREFIX)"

package:
	rm -rf $(BUILD)/package
	$(MAKE) install DESTDIR=$(BUILD)/package PREFIX=/usr
	tools/make-deb $(BUILD)/package $(VERSION) $(BUILD)

clean:
	$(CARGO) clean
