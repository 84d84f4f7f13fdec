#!/bin/sh
# Type-checks the Rust for Windows and macOS, with conda-forge's compiler in the folder given as the argument. Nothing is
# linked or run. R on Windows uses the GNU toolchain, for which conda-forge has no standard library, so MSVC's stands in.
set -eu
home=$1
version=1.94.0
set -- x86_64-pc-windows-msvc x86_64-apple-darwin aarch64-apple-darwin
# shellcheck disable=SC2046
sh tools/conda-environment.sh "$home/rust" "rust=$version" $(printf "rust-std-%s=$version " "$@")
for target; do
  RUSTC=$home/rust/bin/rustc "$home/rust/bin/cargo" check --manifest-path src/rust/Cargo.toml \
    --workspace --all-targets --locked --target "$target" --target-dir "$home/target" --config 'build.rustflags = "-Dwarnings"'
  echo "The Rust type-checks for $target."
done
