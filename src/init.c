#include "bridge/entry.h"
#include "kernel/context.h"

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

/* void (*)(void) is the one function type that converts to any other without a warning. */
#define ROUTINE(function) ((DL_FUNC)(void (*)(void))(function))

static const R_CallMethodDef routines[] = {
    {"machine", ROUTINE(dh_call_machine), 0},
    {"allocation_failed", ROUTINE(dh_call_allocation_failed), 0},
    {"summarise", ROUTINE(dh_call_summarise), 2},
    {"product", ROUTINE(dh_call_product), 3},
    {"gram", ROUTINE(dh_call_gram), 2},
    {"solve_systems", ROUTINE(dh_call_solve_systems), 2},
    {"deflate", ROUTINE(dh_call_deflate), 3},
    {"likelihood", ROUTINE(dh_call_likelihood), 3},
    {"hooi", ROUTINE(dh_call_hooi), 2},
    {NULL, NULL, 0},
};

attribute_visible void R_init_dhpca(DllInfo *dll);

void R_init_dhpca(DllInfo *dll) {
  R_registerRoutines(dll, NULL, routines, NULL, NULL);
  R_useDynamicSymbols(dll, FALSE);
  R_forceSymbols(dll, TRUE);
  dh_remember_process();
}
