/* The .Call routines. R/native.R builds their arguments. */
#ifndef DH_ENTRY_H
#define DH_ENTRY_H

#include <Rinternals.h>

SEXP dh_call_machine(void);
SEXP dh_call_allocation_failed(void);
SEXP dh_call_scratch_use(void);
SEXP dh_call_scale_cells(SEXP request);
SEXP dh_call_column_ranges(SEXP request);
SEXP dh_call_median(SEXP request);
SEXP dh_call_summarise(SEXP view, SEXP engine);
SEXP dh_call_product(SEXP view, SEXP request, SEXP engine);
SEXP dh_call_largest(SEXP view, SEXP engine);
SEXP dh_call_gram(SEXP view, SEXP engine);
SEXP dh_call_add_gram(SEXP view, SEXP total, SEXP engine);
SEXP dh_call_invert(SEXP request, SEXP engine);
SEXP dh_call_regress(SEXP request, SEXP engine);
SEXP dh_call_product_cells(SEXP request, SEXP engine);
SEXP dh_call_em(SEXP list, SEXP request, SEXP engine);
SEXP dh_call_expect(SEXP list, SEXP request, SEXP engine);
SEXP dh_call_saturated(SEXP request, SEXP engine);
SEXP dh_call_varimax(SEXP request, SEXP engine);
SEXP dh_call_deflate(SEXP gram, SEXP request, SEXP engine);
SEXP dh_call_likelihood(SEXP gram, SEXP request, SEXP engine);
SEXP dh_call_shrink_correlations(SEXP request, SEXP engine);
SEXP dh_call_correlate(SEXP request, SEXP engine);
SEXP dh_call_hooi(SEXP request, SEXP engine);
SEXP dh_call_fill_tensor(SEXP request, SEXP engine);

#endif
