#!/bin/sh
# Makes an environment of conda-forge's packages, unless it is there. Arguments: its folder, and the packages.
set -eu
folder=$1
shift
if ! command -v micromamba > /dev/null; then
  echo "micromamba was not found. See https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html" >&2
  exit 1
fi
[ "$(cat "$folder/asked" 2> /dev/null)" != "$*" ] || exit 0
rm -rf "$folder"
micromamba create --yes --prefix "$folder" --override-channels --channel conda-forge "$@"
echo "$*" > "$folder/asked"
