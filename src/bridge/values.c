#include "bridge/values.h"

#include <limits.h>
#include <math.h>
#include <string.h>

SEXP dh_field(SEXP list, const char *name) {
  if (TYPEOF(list) != VECSXP) {
    Rf_error("expected a list holding `%s`", name);
  }
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  for (R_xlen_t i = 0; i < Rf_xlength(names); i++) {
    if (strcmp(CHAR(STRING_ELT(names, i)), name) == 0) {
      return VECTOR_ELT(list, i);
    }
  }
  return R_NilValue;
}

double dh_number_field(SEXP list, const char *name, double lowest, double highest) {
  SEXP value = dh_field(list, name);
  const bool numeric = TYPEOF(value) == REALSXP || TYPEOF(value) == INTSXP;
  const double number = numeric && XLENGTH(value) == 1 ? Rf_asReal(value) : NAN;
  if (!(number >= lowest && number <= highest)) {
    Rf_error("`%s` must be a number from %g to %g", name, lowest, highest);
  }
  return number;
}

dh_index dh_count_field(SEXP list, const char *name, dh_index lowest, dh_index highest) {
  return (dh_index)dh_number_field(list, name, (double)lowest, (double)highest);
}

bool dh_flag_field(SEXP list, const char *name) {
  SEXP value = dh_field(list, name);
  if (TYPEOF(value) != LGLSXP || XLENGTH(value) != 1 || LOGICAL_RO(value)[0] == NA_LOGICAL) {
    Rf_error("`%s` must be TRUE or FALSE", name);
  }
  return LOGICAL_RO(value)[0] != 0;
}

const char *dh_string_field(SEXP list, const char *name) {
  SEXP value = dh_field(list, name);
  if (TYPEOF(value) != STRSXP || XLENGTH(value) != 1) {
    Rf_error("`%s` must be a string", name);
  }
  return CHAR(STRING_ELT(value, 0));
}

const double *dh_doubles_field(SEXP list, const char *name, dh_index length) {
  SEXP value = dh_field(list, name);
  if (TYPEOF(value) != REALSXP || XLENGTH(value) != length) {
    Rf_error("`%s` must be a double vector of length %.0f", name, (double)length);
  }
  return REAL_RO(value);
}

const double *dh_optional_doubles(SEXP list, const char *name, dh_index length) {
  return dh_field(list, name) == R_NilValue ? NULL : dh_doubles_field(list, name, length);
}

const int *dh_integers_field(SEXP list, const char *name, int lowest, int highest,
                             dh_index *length) {
  SEXP value = dh_field(list, name);
  if (TYPEOF(value) != INTSXP) {
    Rf_error("`%s` must be an integer vector", name);
  }
  const int *entries = INTEGER_RO(value);
  *length = XLENGTH(value);
  for (dh_index i = 0; i < *length; i++) {
    if (entries[i] < lowest || entries[i] > highest) {
      Rf_error("`%s` has an entry outside %d to %d", name, lowest, highest);
    }
  }
  return entries;
}

const double *dh_matrix(SEXP value, const char *name, dh_index rows, dh_index *columns) {
  if (TYPEOF(value) != REALSXP || !Rf_isMatrix(value) || Rf_nrows(value) != rows ||
      XLENGTH(value) != rows * Rf_ncols(value)) {
    Rf_error("`%s` must be a double matrix with %.0f rows", name, (double)rows);
  }
  *columns = Rf_ncols(value);
  return REAL_RO(value);
}

SEXP dh_new_vector(SEXPTYPE type, dh_index length) {
  dh_mark_allocating(true);
  SEXP vector = Rf_allocVector(type, length);
  dh_mark_allocating(false);
  return vector;
}

SEXP dh_new_matrix(dh_index rows, dh_index columns) {
  if (rows > INT_MAX || columns > INT_MAX) {
    Rf_error("a matrix cannot have %.0f rows", (double)rows);
  }
  dh_mark_allocating(true);
  SEXP matrix = Rf_allocMatrix(REALSXP, (int)rows, (int)columns);
  dh_mark_allocating(false);
  dh_prefer_large_pages(REAL(matrix), (size_t)(rows * columns) * sizeof(double));
  return matrix;
}

double *dh_put_doubles(SEXP list, dh_index index, dh_index length) {
  return REAL(SET_VECTOR_ELT(list, index, dh_new_vector(REALSXP, length)));
}

int *dh_put_integers(SEXP list, dh_index index, SEXPTYPE type, dh_index length) {
  SEXP value = SET_VECTOR_ELT(list, index, dh_new_vector(type, length));
  return type == LGLSXP ? LOGICAL(value) : INTEGER(value);
}

double *dh_put_matrix(SEXP list, dh_index index, dh_index rows, dh_index columns) {
  return REAL(SET_VECTOR_ELT(list, index, dh_new_matrix(rows, columns)));
}

void dh_put_copy(SEXP list, dh_index index, const double *values, dh_index length) {
  dh_copy(dh_put_doubles(list, index, length), values, length);
}
