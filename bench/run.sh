#!/bin/sh
# Builds the package and prints every table of bench/README.md.
# sh bench/run.sh [part ...]
set -eu
cd "$(dirname "$0")/.."
Rscript tools/dependencies.R Suggests bench >&2
Rscript tools/dependencies.R peers >&2 || echo "Going on without some peers." >&2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
R CMD INSTALL --preclean --clean -l "$work" . >/dev/null 2>&1
export DHPCA_BENCH_CACHE="${DHPCA_BENCH_CACHE:-$work/data}"
mkdir -p "$DHPCA_BENCH_CACHE"
export R_LIBS="$work${R_LIBS:+:$R_LIBS}"

# OpenBLAS is unpacked, not installed, because installing would change the BLAS of
# the whole system. Elsewhere than Debian, set OPENBLAS_DIR to the folder of its libblas.
on_openblas() (
  if [ -z "${OPENBLAS_DIR:-}" ]; then
    (cd "$work" && apt-get download -qq libopenblas0-pthread >&2 && dpkg -x ./*.deb openblas)
    OPENBLAS_DIR=$(dirname "$(find "$work/openblas" -name libblas.so.3)")
  fi
  R_LD_LIBRARY_PATH="$OPENBLAS_DIR:$(R RHOME)/lib"
  export R_LD_LIBRARY_PATH OPENBLAS_NUM_THREADS=2
  # Its own detection misses processors newer than it is.
  unset OPENBLAS_CORETYPE OPENBLAS_L2_SIZE
  if grep -qs avx512_bf16 /proc/cpuinfo; then
    export OPENBLAS_CORETYPE=Cooperlake
  elif grep -qs avx512f /proc/cpuinfo; then
    export OPENBLAS_CORETYPE=SkylakeX
  fi
  Rscript "$1"
)

[ $# -gt 0 ] || set -- compare correlated effects levels intervals speed real missing ratings \
  outliers everyday threads kernels solvers scale disk costs accuracy noise rank figures
for part in "$@"; do
  Rscript "bench/$part.R"
  case $part in speed | real) on_openblas "bench/$part.R" ;; esac
done
