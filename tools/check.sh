#!/bin/sh
# Runs R CMD check --as-cran on the release in the folder given as the argument, and fails on any finding
# but notes on the size and on a new submission. Checks that need the network or LaTeX are off.
set -eu
cd "$1"
# As on CRAN, the crates are compiled afresh and nothing is kept.
unset DYNEMURS_TARGET_DIR CARGO_TARGET_DIR NOT_CRAN
# R asks a repository for its index in several checks. An empty local one keeps them off the network.
mkdir -p repository/src/contrib
: > repository/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$PWD/repository'))" > profile.R
R_PROFILE_USER=$PWD/profile.R _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false \
  R CMD check --as-cran --no-manual dynemurs_*.tar.gz
if grep -E '(NOTE|WARNING|ERROR)$' dynemurs.Rcheck/00check.log | grep -Ev '^Status:|installed package size|CRAN incoming'; then
  exit 1
fi
