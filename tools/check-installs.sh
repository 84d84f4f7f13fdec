#!/bin/sh
# Installs the package in the three ways that users can, and runs the README's example on each, outside the
# checkout. The argument is the folder with the release. The other two installs take the last commit.
set -eu
release=$1
checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The example is the README's R block that begins by loading the package.
sed -n '/^library(dynemurs)/,/^```/p' README.md | sed '/^```/,$d' > "$work/example.R"
[ -s "$work/example.R" ]
# R CMD build copies a whole folder before it drops what is ignored, and .build holds gigabytes.
mkdir "$work/dynemurs"
git archive HEAD | tar -xf - -C "$work/dynemurs"
cd "$work"
mkdir release plain git

env -u DYNEMURS_TARGET_DIR CARGO_NET_OFFLINE=true R CMD INSTALL --library=release "$release"/dynemurs_*.tar.gz
R CMD build --no-build-vignettes dynemurs
R CMD INSTALL --library=plain dynemurs_*.tar.gz
R_LIBS="$work/git:${R_LIBS:-}" Rscript -e "remotes::install_git('file://$checkout', lib = 'git', dependencies = FALSE, git = 'external', force = TRUE)"

for library in release plain git; do
  Rscript -e "library(dynemurs, lib.loc = '$library'); source('example.R', print.eval = TRUE)"
  echo "The $library install runs the example."
done
