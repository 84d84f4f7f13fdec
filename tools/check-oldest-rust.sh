#!/bin/sh
# Runs tools/check.sh with Debian's Rust of the oldest version that Cargo.toml allows. Arguments: the folder with the
# release, and one to unpack the compiler into. It is not installed, so the machine's own cargo stays as it is.
set -eu
release=$1
home=$2
oldest=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' src/rust/Cargo.toml)
if ! grep -q "rustc >= $oldest" DESCRIPTION; then
  echo "DESCRIPTION must ask for rustc >= $oldest, as Cargo.toml does." >&2
  exit 1
fi
root=$home/$oldest

unpack() {
  # Only root can bring the package lists up to date, and a fresh machine has none.
  [ "$(id -u)" != 0 ] || apt-get update -qq
  # Debian 12 has this version as rustc-web, and Debian 13 as rustc.
  for flavour in -web ""; do
    version=$(apt-cache madison "rustc$flavour" | awk -v oldest="$oldest." 'index($3, oldest) == 1 { print $3; exit }')
    [ -z "$version" ] || break
  done
  if [ -z "$version" ]; then
    echo "Debian's package lists have no Rust $oldest. If they are old or empty, run apt-get update." >&2
    exit 1
  fi
  set -- "rustc$flavour" "cargo$flavour" "libstd-rust$flavour-dev" "libstd-rust$flavour-$oldest"
  rust=$(printf "%s=$version\n" "$@")
  # shellcheck disable=SC2086
  libraries=$(apt-get install --simulate --no-install-recommends $rust | awk '$1 == "Inst" && $2 !~ /^(rustc|cargo|libstd-rust)/ { print $2 }')
  rm -rf "$home/packages"
  mkdir -p "$home/packages"
  # shellcheck disable=SC2086
  (cd "$home/packages" && apt-get download -qq $rust $libraries)
  for package in "$home"/packages/*.deb; do
    dpkg-deb --extract "$package" "$home/packages/root"
  done
  # Links to packages that were not unpacked would stop R CMD build from copying the checkout.
  find "$home/packages/root" -xtype l -delete
  mv "$home/packages/root" "$root"
  rm -rf "$home/packages"
}
[ -d "$root" ] || unpack

architecture=$(cc -print-multiarch)
PATH=$root/usr/bin:$PATH
LD_LIBRARY_PATH=$root/usr/lib/$architecture:$root/usr/lib:$root/lib/$architecture
RUSTC=$root/usr/bin/rustc
export PATH LD_LIBRARY_PATH RUSTC
sh tools/check.sh "$release"
grep "Using rustc $oldest" "$release/dynemurs.Rcheck/00install.out"
