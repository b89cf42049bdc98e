#!/bin/sh
# llvm-mca's estimate of the NEON Gram loop against the limit of its multiply-adds alone.
# It assumes that every load hits the nearest cache. Installs its tools on Debian, as root.
set -eu
cd "$(dirname "$0")/.."
for tool in clang llvm-mca aarch64-linux-gnu-gcc; do
  command -v $tool >/dev/null || apt-get install -y -qq --no-install-recommends \
    clang llvm gcc-aarch64-linux-gnu libc6-dev-arm64-cross >&2
done
cycles() { llvm-mca -mtriple=aarch64 -mcpu="$1" -iterations=500 | awk '/^Total Cycles/ { print $3 }'; }

printf '### The NEON Gram loop, in %% of the FMA limit: an estimate by llvm-mca\n\n'
printf '| Compiler | Model | %% |\n|---|---|---|\n'
for compiler in aarch64-linux-gnu-gcc "clang --target=aarch64-linux-gnu"; do
  # The packed loop is the longest that takes factors from the second lane of a register.
  loop=$($compiler -O2 -Isrc -S -o - src/kernel/micro_neon.c | awk '
    /^\.L.*:/ { label = $1; sub(":.*", "", label); body = ""; lanes = 0; next }
    /^\t[a-z]/ { body = body $0 "\n" }
    /fmla.*d\[1\]/ { lanes++ }
    /^\t(b|cb)/ && $NF == label && lanes > most { most = lanes; best = label ":\n" body }
    END { printf "%s", best }')
  for model in apple-m1 neoverse-n1 cortex-a72; do
    whole=$(echo "$loop" | cycles $model)
    limit=$(echo "$loop" | grep fmla | cycles $model)
    echo "| ${compiler%% *} | $model | $((100 * limit / whole)) |"
  done
done
echo
