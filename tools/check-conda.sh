#!/bin/sh
# Runs tools/check.sh under conda-forge's R 4.5. Arguments: the folder with the release, and one to work in.
set -eu
release=$1
home=$2
packages=$(Rscript -e 'needs <- tools::package_dependencies("dynemurs", read.dcf("DESCRIPTION", c("Package", "Imports", "Suggests")), c("Imports", "Suggests"))[[1]]
cat(paste0("r-", tolower(setdiff(needs, rownames(installed.packages(priority = "base"))))))')
# shellcheck disable=SC2086
sh tools/conda-environment.sh "$home/r" r-base=4.5 r-codetools $packages
rm -rf "$home/check"
mkdir "$home/check"
cp "$release"/dynemurs_*.tar.gz "$home/check"
unset R_LIBS
# That flag is one that conda-forge builds R with.
_R_CHECK_COMPILATION_FLAGS_KNOWN_=-march=nocona micromamba run --prefix "$home/r" sh tools/check.sh "$home/check"
