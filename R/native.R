# The only file that calls C. src/bridge/ reads these lists.

# Gives errors raised in C, such as a failed allocation, this package's classes.
native <- function(call) {
  withCallingHandlers(call, error = function(error) {
    if (!inherits(error, "dhpca_error")) {
      cause <- if (.Call(C_allocation_failed)) "memory" else "computation"
      abort(cause, "The computation stopped: ", conditionMessage(error), ".")
    }
  })
}

native_machine <- function() .Call(C_machine)

view_summary <- function(view, engine) native(.Call(C_summarise, view, engine))

view_squares <- function(view, engine, per_variable = TRUE) {
  native(.Call(C_sum_squares, view, list(per_variable = per_variable), engine))
}

# X thin
view_multiply <- function(view, thin, engine) {
  native(.Call(C_product, view, list(thin = thin, per_variable = FALSE), engine))
}

# X' thin
view_cross <- function(view, thin, engine) {
  native(.Call(C_product, view, list(thin = thin, per_variable = TRUE), engine))
}

view_gram <- function(view, engine) native(.Call(C_gram, view, engine))

# A row of `matrices` is the lower triangle of one system, as from row_products().
solve_systems <- function(matrices, right_sides, engine) {
  request <- list(matrices = matrices, right_sides = right_sides, count = nrow(matrices))
  native(.Call(C_solve_systems, request, engine))
}

# `guesses` are columns near the wanted vectors, which only a large solver troubles to use.
run_loop <- function(gram, rank, settings, engine, start = numeric(length(gram$diagonal)),
                     guesses = NULL) {
  request <- list(
    rank = rank, start = start, guesses = guesses, dense = gram$solver == "dense",
    # The block solver is the quicker for a few components of a small matrix.
    filter = gram$may_copy && (length(gram$diagonal) > 500 || rank >= 6)
  )
  native(.Call(C_deflate, gram, c(settings, request), engine))
}

run_hooi <- function(request, engine) native(.Call(C_hooi, request, engine))

view_cells <- function(view, engine) native(.Call(C_cells, view, engine))

observed_per_observation <- function(view, engine) {
  view_squares(revise(view, missing = "mask"), engine, per_variable = FALSE)
}
