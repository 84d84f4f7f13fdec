#!/bin/sh
# Builds the tarball for CRAN, with its crates, in the folder given as the argument. The checkout stays as it is.
set -eu
out=$1
rm -rf "$out"
mkdir -p "$out/dynemurs"
git ls-files --cached --others --exclude-standard | while read -r file; do
  [ ! -e "$file" ] || echo "$file"
done | tar -cf - -T - | tar -xf - -C "$out/dynemurs"

cd "$out/dynemurs"
rm Makefile
(cd src/rust && cargo vendor --locked --quiet vendor > /dev/null)
# The crates' own tests are a large part of their size. Cargo would miss them while their checksums are listed.
rm -rf src/rust/vendor/*/tests src/rust/vendor/*/test_data src/rust/vendor/*/benches
for sums in src/rust/vendor/*/.cargo-checksum.json; do
  sed -E 's#"(tests|test_data|benches)/[^"]*":"[0-9a-f]*",?##g; s#,[}]#}#' "$sums" > "$sums.kept"
  mv "$sums.kept" "$sums"
done
Rscript tools/credit-crates.R
(cd src/rust && XZ_OPT=-9 tar -cJf vendor.tar.xz vendor && rm -rf vendor)

cd ..
R CMD build dynemurs
rm -rf dynemurs
size=$(wc -c < "$(ls dynemurs_*.tar.gz)")
echo "$out/$(ls dynemurs_*.tar.gz): $size bytes"
[ "$size" -lt 10000000 ] || { echo "That is over CRAN's limit of 10 MB." >&2; exit 1; }
