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

# Bytes of C's working memory, which gc() does not see: `held`, and the `peak` since the last call.
native_scratch_use <- function() .Call(C_scratch_use)

native_summary <- function(view, engine) native(.Call(C_summarise, view, engine))

native_pass <- function(view, thin, engine, per_variable, squares) {
  request <- list(thin = thin, per_variable = per_variable, squares = squares)
  native(.Call(C_product, view, request, engine))
}

native_gram <- function(view, engine) native(.Call(C_gram, view, engine))

# A row of `matrices` is the lower triangle of one system, as from row_products().
solve_systems <- function(matrices, right_sides, engine) {
  request <- list(matrices = matrices, right_sides = right_sides, count = nrow(matrices))
  native(.Call(C_solve_systems, request, engine))
}

# `guesses` are columns near the wanted vectors, which only the filtered solver troubles to use.
loop_request <- function(gram, rank, settings, start, guesses) {
  c(settings, list(
    rank = rank, start = start, guesses = guesses, dense = gram$solver == "dense",
    # The block solver is the quicker for a few components of a small matrix.
    filter = gram$may_copy && (length(gram$diagonal) > 500 || rank >= 6)
  ))
}

run_loop <- function(gram, rank, settings, engine, start = 0 * gram$diagonal, guesses = NULL) {
  native(.Call(C_deflate, gram, loop_request(gram, rank, settings, start, guesses), engine))
}

run_likelihood <- function(gram, rank, settings, engine, start, floor, guesses) {
  request <- c(loop_request(gram, rank, settings, start, guesses), list(floor = floor))
  native(.Call(C_likelihood, gram, request, engine))
}

run_hooi <- function(request, engine) native(.Call(C_hooi, request, engine))
