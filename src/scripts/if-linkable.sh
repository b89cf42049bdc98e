#!/bin/sh
# Prints the libraries if the compiler can link them: sh if-linkable.sh COMPILER... -- LIBRARY...
compiler=
while [ "$1" != -- ]; do
  compiler="$compiler $1"
  shift
done
shift
echo 'int main(void) { return 0; }' |
  $compiler -x c - -x none -o linkable.tmp "$@" >/dev/null 2>&1 && echo "$@"
rm -rf linkable.tmp linkable.tmp.*
