#!/bin/sh
# Installs what is missing from Debian, or says what to install elsewhere.
# The argument is how much: "run" (build and demo), "test", or "develop" (documents, linters, checks).
set -eu

packages="cli rlang deSolve parallelly"
tools="cc:r-base-dev R:r-base-core"
if [ "$1" != run ]; then
  packages="$packages testthat withr callr future ggplot2 tibble"
  packages="$packages bit64 data.table dplyr mcmc posterior units vdiffr xts zoo"
fi
if [ "$1" = develop ]; then
  packages="$packages roxygen2 lintr knitr rmarkdown remotes"
  tools="$tools pandoc:pandoc qpdf:qpdf xz:xz-utils git:git checkbashisms:devscripts"
fi

if ! command -v cargo > /dev/null; then
  echo "cargo was not found. Install Rust 1.85 or later from https://www.rust-lang.org/tools/install" >&2
  exit 1
fi

missing_tools=""
debian=""
for tool in $tools; do
  if ! command -v "${tool%:*}" > /dev/null; then
    missing_tools="$missing_tools ${tool%:*}"
    debian="$debian ${tool#*:}"
  fi
done

missing_packages=$packages
if command -v Rscript > /dev/null; then
  # shellcheck disable=SC2086
  missing_packages=$(Rscript -e 'cat(Filter(function(name) !nzchar(system.file(package = name)), commandArgs(TRUE)))' $packages)
fi
for package in $missing_packages; do
  debian="$debian r-cran-$(echo "$package" | tr '[:upper:]' '[:lower:]')"
done
[ -n "$debian" ] || exit 0

if ! command -v apt-get > /dev/null; then
  echo "This is not Debian, so please install what is missing yourself." >&2
  [ -z "$missing_tools" ] || echo "Programs (R must be 4.2 or later):$missing_tools" >&2
  [ -z "$missing_packages" ] || echo "R packages, with install.packages(): $missing_packages" >&2
  exit 1
fi

as_root=""
[ "$(id -u)" = 0 ] || as_root=sudo
echo "Installing:$debian"
$as_root apt-get update -qq
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
  r-base-dev r-recommended fonts-dejavu-core $debian
