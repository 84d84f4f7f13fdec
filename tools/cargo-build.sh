#!/bin/sh
# Builds the Rust library from src/. Arguments: cargo, rustc, the target directory, a target triple (empty but on
# Windows), and any further flags for cargo.
set -eu
cargo=$1
RUSTC=$2
target_dir=$3
triple=$4
shift 4
# CRAN allows two cores.
: "${CARGO_BUILD_JOBS:=2}"
export RUSTC CARGO_BUILD_JOBS

set -- build --lib --release --locked --manifest-path rust/Cargo.toml --target-dir "$target_dir" "$@"

if [ -n "$triple" ]; then
  # Rust links to libgcc_eh, which Rtools lacks and the library does not need: an empty one will do.
  mkdir -p "$target_dir/libgcc_stub"
  : > "$target_dir/libgcc_stub/libgcc_eh.a"
  LIBRARY_PATH="${LIBRARY_PATH:-};$target_dir/libgcc_stub"
  export LIBRARY_PATH
  set -- "$@" --target "$triple"
fi

# A developer's lasting target directory has the crates compiled already, and would take a release's for others.
if [ -f rust/vendor.tar.xz ] && [ -z "${DYNEMURS_TARGET_DIR:-}" ]; then
  # A release brings its crates, and must neither use the network nor write to the user's home.
  # They are laid out as rextendr::vendor_crates() does it.
  CARGO_HOME="$(pwd)/.cargo"
  export CARGO_HOME
  trap 'rm -rf "$CARGO_HOME" vendor' EXIT
  mkdir -p "$CARGO_HOME"
  cp rust/vendor-config.toml "$CARGO_HOME/config.toml"
  tar -xf rust/vendor.tar.xz
  set -- "$@" --offline
fi

"$cargo" "$@"
