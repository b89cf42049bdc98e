#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/systems.h"

SEXP dh_call_solve_systems(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  dh_systems systems = {.count = dh_count_field(request, "count", 1, INT_MAX)};
  systems.right_sides =
      dh_matrix(dh_field(request, "right_sides"), "right_sides", systems.count, &systems.order);
  dh_index packed = 0;
  systems.matrices = dh_matrix(dh_field(request, "matrices"), "matrices", systems.count, &packed);
  if (systems.order == 0 || packed != systems.order * (systems.order + 1) / 2) {
    Rf_error("`matrices` must hold a lower triangle for each right side");
  }
  const char *names[] = {"solutions", "inverses", "log_determinants", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  systems.solutions = dh_put_matrix(result, 0, systems.count, systems.order);
  systems.inverses = dh_put_matrix(result, 1, systems.count, packed);
  systems.log_determinants = dh_put_doubles(result, 2, systems.count);
  dh_solve_systems(&context, &systems);
  UNPROTECT(1);
  return result;
}
