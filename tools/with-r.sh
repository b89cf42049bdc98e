#!/bin/sh
# Runs a command with one of conda-forge's builds of R: sh tools/with-r.sh WHICH COMMAND...
#   oldest    the oldest R that DESCRIPTION promises
#   current   the newest R for which the suggested packages are built, with their newest versions
#   newest    the newest R
# The environments are kept in $DHPCA_CACHE, and one is made anew when conda-forge has moved on.
set -eu
description=$(dirname "$0")/../DESCRIPTION
cache=${DHPCA_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/dhpca}
# conda-forge has nothing from Bioconductor, nor rTensor.
elsewhere='DelayedArray|HDF5Array|ResidualMatrix|rTensor|S[a-zA-Z]*Experiment'

if ! command -v micromamba >/dev/null; then
  echo "micromamba is not on the path. It is one program, and needs no set-up: install it as" >&2
  echo "the Mamba project's guide 'Micromamba Installation' says, or with 'brew install" >&2
  echo "micromamba' or 'conda install -c conda-forge micromamba'." >&2
  exit 1
fi

case ${1:-} in
oldest) wanted=r-base=$(sed -n 's/.* R (>= \([0-9]*\.[0-9]*\).*/\1/p' "$description") ;;
current)
  wanted="r-base $(awk '/^[^ ]/ { on = /^Suggests:/; next } on { print $1 }' "$description" |
    tr -d , | grep -vxE "$elsewhere" | tr '[:upper:]' '[:lower:]' | sed 's/^/r-/')"
  ;;
# Its packages are built from source, and testthat needs fs, which needs libuv.
newest) wanted="r-base libuv pkg-config" ;;
*)
  echo "Usage: sh tools/with-r.sh oldest|current|newest COMMAND..." >&2
  exit 2
  ;;
esac
prefix=$cache/r-$1
shift

create() { micromamba create --yes --quiet --override-channels -c conda-forge "$@" $wanted; }

if plan=$(create --dry-run --json --prefix "$prefix-plan"); then
  plan=$(echo "$plan" | grep '"fn":' | tr -d ' ,' | sort -u)
  if [ ! -f "$prefix/plan" ] || [ "$plan" != "$(cat "$prefix/plan")" ]; then
    echo "Making $prefix" >&2
    rm -rf "$prefix"
    create --prefix "$prefix" >&2
    echo "$plan" >"$prefix/plan"
  fi
elif [ -f "$prefix/plan" ]; then
  echo "conda-forge gave no plan, so $prefix is used as it is." >&2
else
  echo "$plan" >&2
  exit 1
fi
exec micromamba run --prefix "$prefix" "$@"
