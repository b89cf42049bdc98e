/* Checked access to R values. R has validated the user's input already; these
 * checks keep a wrong direct .Call from crashing the session. */
#ifndef DH_VALUES_H
#define DH_VALUES_H

#include "kernel/context.h"

#include <Rinternals.h>

/* The element of a named list, or R_NilValue. */
SEXP dh_field(SEXP list, const char *name);

double dh_number_field(SEXP list, const char *name, double lowest, double highest);
dh_index dh_count_field(SEXP list, const char *name, dh_index lowest, dh_index highest);
bool dh_flag_field(SEXP list, const char *name);
const char *dh_string_field(SEXP list, const char *name);
const double *dh_doubles_field(SEXP list, const char *name, dh_index length);
/* NULL if the field is. */
const double *dh_optional_doubles(SEXP list, const char *name, dh_index length);

/* An integer vector with every entry in [lowest, highest]; sets its length. */
const int *dh_integers_field(SEXP list, const char *name, int lowest, int highest,
                             dh_index *length);

/* A double matrix with `rows` rows; sets its number of columns. */
const double *dh_matrix(SEXP value, const char *name, dh_index rows, dh_index *columns);

/* These allocate element `index` of a protected list and return its cells. */
double *dh_put_doubles(SEXP list, dh_index index, dh_index length);
int *dh_put_integers(SEXP list, dh_index index, SEXPTYPE type, dh_index length);
double *dh_put_matrix(SEXP list, dh_index index, dh_index rows, dh_index columns);
void dh_put_copy(SEXP list, dh_index index, const double *values, dh_index length);

/* Unprotected. */
SEXP dh_new_vector(SEXPTYPE type, dh_index length);
SEXP dh_new_matrix(dh_index rows, dh_index columns);

#endif
