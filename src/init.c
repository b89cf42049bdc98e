#include "bridge/entry.h"
#include "kernel/context.h"

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

/* void (*)(void) is the one function type that converts to any other without a warning. */
#define ROUTINE(function) ((DL_FUNC)(void (*)(void))(function))

typedef struct {
  SEXP (*two)(SEXP, SEXP);
  SEXP (*three)(SEXP, SEXP, SEXP);
  SEXP arguments[3];
} pending_call;

static SEXP make_call(void *data) {
  const pending_call *call = data;
  const SEXP *given = call->arguments;
  return call->two != NULL ? call->two(given[0], given[1])
                           : call->three(given[0], given[1], given[2]);
}

static void end_call(void *data, Rboolean jumped) {
  (void)data;
  (void)jumped;
  dh_stop_threads();
}

/* Joins the threads after an error or an interrupt too. */
static SEXP with_threads(pending_call call) {
  SEXP token = PROTECT(R_MakeUnwindCont());
  SEXP result = R_UnwindProtect(make_call, &call, end_call, NULL, token);
  UNPROTECT(1);
  return result;
}

#define THREADED_2(name)                                                                           \
  static SEXP name(SEXP a, SEXP b) {                                                               \
    return with_threads((pending_call){dh_call_##name, NULL, {a, b}});                             \
  }
#define THREADED_3(name)                                                                           \
  static SEXP name(SEXP a, SEXP b, SEXP c) {                                                       \
    return with_threads((pending_call){NULL, dh_call_##name, {a, b, c}});                          \
  }

THREADED_2(summarise)
THREADED_3(product)
THREADED_2(gram)
THREADED_2(solve_systems)
THREADED_3(deflate)
THREADED_3(likelihood)
THREADED_2(hooi)

static const R_CallMethodDef routines[] = {
    {"machine", ROUTINE(dh_call_machine), 0},
    {"allocation_failed", ROUTINE(dh_call_allocation_failed), 0},
    {"summarise", ROUTINE(summarise), 2},
    {"product", ROUTINE(product), 3},
    {"gram", ROUTINE(gram), 2},
    {"solve_systems", ROUTINE(solve_systems), 2},
    {"deflate", ROUTINE(deflate), 3},
    {"likelihood", ROUTINE(likelihood), 3},
    {"hooi", ROUTINE(hooi), 2},
    {NULL, NULL, 0},
};

attribute_visible void R_init_dhpca(DllInfo *dll);

void R_init_dhpca(DllInfo *dll) {
  R_registerRoutines(dll, NULL, routines, NULL, NULL);
  R_useDynamicSymbols(dll, FALSE);
  R_forceSymbols(dll, TRUE);
  dh_remember_process();
}
