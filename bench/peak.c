/* Independent fused multiply-adds and nothing else: the processor's ceiling. */
#include <Rinternals.h>

#if defined(__x86_64__) && defined(__GNUC__)
typedef double wide __attribute__((vector_size(64)));
typedef double narrow __attribute__((vector_size(32)));
enum { CHAINS = 12 };

__attribute__((target("avx512f"))) static double wide_chains(long steps, double factor) {
  wide sums[CHAINS];
  for (int k = 0; k < CHAINS; k++) {
    sums[k] = (wide){0} + (double)k;
  }
  for (long i = 0; i < steps; i++) {
    _Pragma("GCC unroll 12") for (int k = 0; k < CHAINS; k++) {
      sums[k] = sums[k] * factor + factor;
    }
  }
  for (int k = 1; k < CHAINS; k++) {
    sums[0] += sums[k];
  }
  return sums[0][0] + sums[0][7];
}

__attribute__((target("avx2,fma"))) static double narrow_chains(long steps, double factor) {
  narrow sums[CHAINS];
  for (int k = 0; k < CHAINS; k++) {
    sums[k] = (narrow){0} + (double)k;
  }
  for (long i = 0; i < steps; i++) {
    _Pragma("GCC unroll 12") for (int k = 0; k < CHAINS; k++) {
      sums[k] = sums[k] * factor + factor;
    }
  }
  for (int k = 1; k < CHAINS; k++) {
    sums[0] += sums[k];
  }
  return sums[0][0] + sums[0][3];
}
#endif

/* Runs on two threads, with vectors of `width` doubles, which the processor must have.
 * Returns the operations done, or NA for any width but 4 and 8. */
SEXP spin(SEXP factor, SEXP width);

SEXP spin(SEXP factor, SEXP width) {
  double operations = NA_REAL;
#if defined(__x86_64__) && defined(__GNUC__)
  const long steps = 30000000;
  const double value = Rf_asReal(factor);
  const int lanes = Rf_asInteger(width);
  double total = 0;
#pragma omp parallel for num_threads(2) reduction(+ : total)
  for (int thread = 0; thread < 2; thread++) {
    total += lanes == 8 ? wide_chains(steps, value) : lanes == 4 ? narrow_chains(steps, value) : 0;
  }
  if (total > 0) {
    operations = 2.0 * 2 * lanes * CHAINS * (double)steps;
  }
#endif
  return Rf_ScalarReal(operations);
}
