#!/bin/sh
# Checks of the C code: sh tools/check-c.sh CHECK...
#   lint       clang-format, clang-tidy, and gcc and clang with warnings as errors
#   cross      compile for aarch64 Linux and for MinGW, and run the kernels there under emulation
#   races      the kernels under ThreadSanitizer
#   sanitize   the tests of the C under AddressSanitizer and UBSan
#   clang      the tests nearest to the C, built as on a Mac: clang, no OpenMP, no Fortran libraries
#   flags      that -pthread and Fortran's libraries are used just where they can be
#   memory     every entry point under gctorture, then the tests under valgrind (slow)
set -eu
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
sources=$(find src -name '*.c')
flags="$(sed -n 's/^PKG_CPPFLAGS = -I\.//p' src/Makevars) -Isrc"
flags="$flags -isystem $(Rscript -e 'cat(R.home("include"))')"
warnings="-Wall -Wextra -Wpedantic -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla"
warnings="$warnings -Wconversion -Wno-sign-conversion -Werror"
# These call every routine, kernel and solver.
c_tests='^native|^dhpca(_tensor)?$|^fit-(loop|ml|em)$'
# These spend their time in R, or repeat fits that other files make.
r_tests='^(plot|step|paper|model|rank|resample|select_rank|object-rotation|dhpca_(collect|compare))'
r_tests="$r_tests|^(method-confint|fit-separable-rows|fit-em-peer|input-view-foreign)"
r_tests="$r_tests|^dhpca-combinations"

compile_with() {
  echo "Compiling with $*"
  for source in $sources; do "$@" -std=gnu11 -O2 $warnings $flags -c "$source" -o "$work/out.o"; done
}

# Builds the kernel driver with the given compiler and flags.
build_driver() {
  "$@" -std=gnu11 -pthread $flags tools/kernel-driver.c src/kernel/*.c -lm -o "$work/driver.exe"
}

# Installs into $work with the given lines as the user's Makevars.
install_with() {
  Rscript tools/dependencies.R Suggests
  printf '%s\n' "$@" >"$work/Makevars"
  R_MAKEVARS_USER="$work/Makevars" R CMD INSTALL --preclean --clean --no-test-load -l "$work" . \
    >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
  export DHPCA_LIBRARY="$work"
}

for check in "$@"; do
  echo "== $check"
  case $check in
  lint)
    clang-format --dry-run --Werror $(find src bench tools -name '*.[ch]')
    clang-tidy --quiet $sources -- $flags -fopenmp 2>"$work/log" || { cat "$work/log"; exit 1; }
    compile_with gcc -fopenmp
    compile_with gcc
    # Unlike gcc's, clang's warnings all come before any code is made.
    compile_with clang -fsyntax-only -fopenmp
    compile_with clang -fsyntax-only
    ;;
  cross)
    compile_with aarch64-linux-gnu-gcc -fopenmp
    # MinGW's own isnan() macro narrows its argument, in a branch that is not taken.
    compile_with x86_64-w64-mingw32-gcc -fopenmp -Wno-float-conversion
    compile_with clang --target=aarch64-linux-gnu
    for compiler in aarch64-linux-gnu-gcc "clang --target=aarch64-linux-gnu"; do
      build_driver $compiler -O2 -static
      qemu-aarch64 "$work/driver.exe" | tee "$work/log"
      grep -q '^neon .* differ in 0' "$work/log"
    done
    for level in -O0 -O2 "-O2 -flto" "-O2 -flto -flto-partition=max"; do
      build_driver x86_64-w64-mingw32-gcc $level -fopenmp-simd -static -DR_DLL_BUILD
      # An aligned move of a wide vector to or from memory would crash on Windows' stack.
      x86_64-w64-mingw32-objdump -d "$work/driver.exe" >"$work/code"
      grep -q 'vfmadd.*zmm' "$work/code"
      if grep -E 'vmov(ap[sd]|dqa)' "$work/code" | grep '[yz]mm' | grep '('; then exit 1; fi
      WINEPREFIX="$work/wine" WINEDEBUG=-all wine "$work/driver.exe" 2>"$work/log" ||
        { cat "$work/log"; exit 1; }
    done
    WINEPREFIX="$work/wine" wineserver -w
    ;;
  races)
    build_driver gcc -O1 -g -fsanitize=thread
    # Its shadow memory needs fixed addresses.
    setarch -R "$work/driver.exe"
    ;;
  sanitize)
    sanitizers="-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    install_with "CC = gcc $sanitizers" "CFLAGS = -g -O2 -DDH_EXACT_ALLOCATION"
    # R frees nothing at exit, so the leak report would be R's own. Some tests ask for too much.
    # R allocates so often that long traces of that would take much of the time.
    export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=3
    # The native tests are far slower in a process that has loaded the suggested packages.
    for filter in '^native' "!$r_tests|^native"; do
      LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
        Rscript tools/test.R "$filter"
    done
    ;;
  clang)
    install_with "CC = clang" "CFLAGS = -O2" "SHLIB_OPENMP_CFLAGS =" "$(cat tools/no-fortran.mk)"
    Rscript tools/test.R "$c_tests"
    ;;
  flags)
    # These compilers do nothing but succeed, so the log shows what they were given.
    for compiler in cc emcc; do
      printf '%s\n' '#!/bin/sh' "echo \"\$@\" >>$work/$compiler.log" >"$work/$compiler"
      chmod +x "$work/$compiler"
      printf '%s\n' "CC = $work/$compiler" "FLIBS = -lfortran" >"$work/Makevars"
      R_MAKEVARS_USER="$work/Makevars" R CMD INSTALL --preclean --libs-only --no-test-load \
        -l "$work" . >"$work/log" 2>&1 || true
      grep -q -e '-o dhpca.so .* -lfortran' "$work/$compiler.log"
    done
    grep -q -e '-o dhpca.so .* -pthread' "$work/cc.log"
    if grep -e -pthread "$work/emcc.log"; then exit 1; fi
    ;;
  memory)
    install_with "CFLAGS = -g -O2 -DDH_EXACT_ALLOCATION"
    DHPCA_TORTURE=true Rscript tools/test.R '^native$'
    # valgrind emulates FMA very slowly, so only the tests of each kernel use it. It
    # runs one thread at a time, and must take them in turn.
    echo 'options(dhpca.kernel = "portable")' >"$work/profile"
    printf '%s\n' '^[a-h]' '^[i-z]' | R_PROFILE_USER="$work/profile" \
      xargs -n 1 -P 2 R -d "valgrind -q --fair-sched=yes --error-exitcode=1" --no-echo -f tools/test.R --args
    ;;
  *)
    echo "Unknown check: $check" >&2
    exit 2
    ;;
  esac
done
