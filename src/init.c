#include "bridge/entry.h"
#include "kernel/context.h"

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

/* void (*)(void) is the one function type that converts to any other without a warning. */
#define ROUTINE(function) ((DL_FUNC)(void (*)(void))(function))

typedef struct {
  SEXP (*one)(SEXP);
  SEXP (*two)(SEXP, SEXP);
  SEXP (*three)(SEXP, SEXP, SEXP);
  SEXP arguments[3];
} pending_call;

static SEXP make_call(void *data) {
  const pending_call *call = data;
  const SEXP *given = call->arguments;
  if (call->one != NULL) {
    return call->one(given[0]);
  }
  return call->two != NULL ? call->two(given[0], given[1])
                           : call->three(given[0], given[1], given[2]);
}

static void end_call(void *kept, Rboolean jumped) {
  (void)jumped;
  dh_stop_threads();
  dh_release_scratch(kept);
}

/* Joins the threads and frees the scratch after an error or an interrupt too. A progress
 * handler may make a call within another, whose scratch must stay. */
static SEXP with_cleanup(pending_call call) {
  SEXP token = PROTECT(R_MakeUnwindCont());
  SEXP result = R_UnwindProtect(make_call, &call, end_call, dh_latest_scratch(), token);
  UNPROTECT(1);
  return result;
}

#define ENTRY_1(name)                                                                              \
  static SEXP name(SEXP a) { return with_cleanup((pending_call){dh_call_##name, NULL, NULL, {a}}); }
#define ENTRY_2(name)                                                                              \
  static SEXP name(SEXP a, SEXP b) {                                                               \
    return with_cleanup((pending_call){NULL, dh_call_##name, NULL, {a, b}});                       \
  }
#define ENTRY_3(name)                                                                              \
  static SEXP name(SEXP a, SEXP b, SEXP c) {                                                       \
    return with_cleanup((pending_call){NULL, NULL, dh_call_##name, {a, b, c}});                    \
  }

ENTRY_1(median)
ENTRY_2(summarise)
ENTRY_3(product)
ENTRY_2(largest)
ENTRY_2(gram)
ENTRY_3(add_gram)
ENTRY_2(invert)
ENTRY_2(regress)
ENTRY_2(product_cells)
ENTRY_2(saturated)
ENTRY_3(em)
ENTRY_3(expect)
ENTRY_2(varimax)
ENTRY_3(deflate)
ENTRY_3(likelihood)
ENTRY_2(shrink_correlations)
ENTRY_2(correlate)
ENTRY_2(hooi)
ENTRY_2(fill_tensor)

static const R_CallMethodDef routines[] = {
    {"machine", ROUTINE(dh_call_machine), 0},
    {"allocation_failed", ROUTINE(dh_call_allocation_failed), 0},
    {"scratch_use", ROUTINE(dh_call_scratch_use), 0},
    {"scale_cells", ROUTINE(dh_call_scale_cells), 1},
    {"column_ranges", ROUTINE(dh_call_column_ranges), 1},
    {"median", ROUTINE(median), 1},
    {"saturated", ROUTINE(saturated), 2},
    {"summarise", ROUTINE(summarise), 2},
    {"product", ROUTINE(product), 3},
    {"largest", ROUTINE(largest), 2},
    {"gram", ROUTINE(gram), 2},
    {"add_gram", ROUTINE(add_gram), 3},
    {"invert", ROUTINE(invert), 2},
    {"regress", ROUTINE(regress), 2},
    {"product_cells", ROUTINE(product_cells), 2},
    {"em", ROUTINE(em), 3},
    {"expect", ROUTINE(expect), 3},
    {"varimax", ROUTINE(varimax), 2},
    {"deflate", ROUTINE(deflate), 3},
    {"likelihood", ROUTINE(likelihood), 3},
    {"shrink_correlations", ROUTINE(shrink_correlations), 2},
    {"correlate", ROUTINE(correlate), 2},
    {"hooi", ROUTINE(hooi), 2},
    {"fill_tensor", ROUTINE(fill_tensor), 2},
    {NULL, NULL, 0},
};

attribute_visible void R_init_dhpca(DllInfo *dll);

void R_init_dhpca(DllInfo *dll) {
  R_registerRoutines(dll, NULL, routines, NULL, NULL);
  R_useDynamicSymbols(dll, FALSE);
  R_forceSymbols(dll, TRUE);
  dh_remember_process();
}
