# Everything is built under .build/. `make demo` and `make test` set up a fresh Debian machine themselves.

BUILD := $(CURDIR)/.build
# The reference material that some benchmarks read: see inst/benchmarks/README.md.
MATERIAL ?= ../shared
BENCHMARKS ?= published calibration rival large-fit speed peers scaling bands simulators solver series saved-runs gaps run-model waves generated reference

export PATH := $(PATH):$(HOME)/.cargo/bin
export CARGO_TARGET_DIR := $(BUILD)/target
export DYNEMURS_TARGET_DIR := $(BUILD)/target
export R_LIBS := $(BUILD)/library$(if $(R_LIBS),:$(R_LIBS))
CARGO_FLAGS := --manifest-path src/rust/Cargo.toml --workspace --release --locked --features dynemurs-core/emulated-registers

.PHONY: demo test install document lint check release check-conda check-installs check-oldest-rust check-other-systems check-released bench paper clean

install:
	sh tools/setup.sh run
	mkdir -p "$(BUILD)/library"
	R CMD INSTALL --library="$(BUILD)/library" .

demo: install
	Rscript inst/examples/demo.R "$(BUILD)/demo.png"

test:
	sh tools/setup.sh test
	$(MAKE) --no-print-directory install
	cargo test $(CARGO_FLAGS) --no-run
	@Rscript tools/test.R cargo test $(CARGO_FLAGS) --no-fail-fast

document:
	sh tools/setup.sh develop
	Rscript -e 'roxygen2::roxygenise(load_code = "source")'

lint: install
	sh tools/setup.sh develop
	cargo fmt --manifest-path src/rust/Cargo.toml --all --check
	cargo clippy $(CARGO_FLAGS) --all-targets -- -D warnings
	Rscript tools/lint.R

release:
	sh tools/setup.sh develop
	sh tools/release.sh "$(BUILD)/release"

check: release
	sh tools/check.sh "$(BUILD)/release"

check-conda: release
	sh tools/check-conda.sh "$(BUILD)/release" "$(BUILD)/conda"

check-other-systems:
	sh tools/setup.sh run
	sh tools/check-other-systems.sh "$(BUILD)/other-systems"

check-installs: release
	sh tools/check-installs.sh "$(BUILD)/release"

check-oldest-rust: release
	sh tools/check-oldest-rust.sh "$(BUILD)/release" "$(BUILD)/oldest-rust"

check-released: install
	sh tools/setup.sh develop
	Rscript tools/check-released-examples.R

bench: install
	sh tools/setup.sh test
	cargo bench --manifest-path src/rust/Cargo.toml --workspace --locked --bench limit | tee "$(BUILD)/limit.txt"
	export RATES="$$(awk '/an exponential/ { print $$2, $$6 }' "$(BUILD)/limit.txt")" && cd inst/benchmarks && \
	for name in $(BENCHMARKS); do Rscript $$name.R "$(abspath $(MATERIAL))" || exit; done

paper: install
	cd inst/benchmarks && Rscript paper.R

clean:
	rm -rf "$(BUILD)" src/rust/target src/*.o src/*.so src/Makevars
