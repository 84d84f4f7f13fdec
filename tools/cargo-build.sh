#!/bin/sh
# Builds the Rust library from src/. Arguments: cargo, the target directory, and a target triple on Windows.
set -eu
cargo=$1
target_dir=$2
triple=${3:-}
PATH="$(dirname "$cargo"):$PATH"
export PATH

set -- build --lib --release --locked --jobs 2 --manifest-path rust/Cargo.toml --target-dir "$target_dir"

if [ -n "$triple" ]; then
  # Rust links to libgcc_eh, which Rtools lacks and the library does not need: an empty one will do.
  mkdir -p "$target_dir/libgcc_stub"
  : > "$target_dir/libgcc_stub/libgcc_eh.a"
  LIBRARY_PATH="${LIBRARY_PATH:-};$target_dir/libgcc_stub"
  export LIBRARY_PATH
  set -- "$@" --target "$triple"
fi

if [ -f rust/vendor.tar.xz ]; then
  # A release brings its crates, and must neither use the network nor write to the user's home.
  CARGO_HOME="$(pwd)/.cargo"
  export CARGO_HOME
  trap 'rm -rf "$CARGO_HOME" rust/vendor' EXIT
  mkdir -p "$CARGO_HOME"
  cp rust/vendor-config.toml "$CARGO_HOME/config.toml"
  (cd rust && tar -xf vendor.tar.xz)
  set -- "$@" --offline
fi

"$cargo" "$@"
