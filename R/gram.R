# Adds the operator that the loop runs on (src/eigen/operator.h). `fits` is about
# how many fits it will serve.
with_gram <- function(problem, rank, fits = 1) {
  solver <- choose_solver(problem, rank, fits)
  problem$gram <- if (solver == "matrix_free") {
    matrix_free_gram(problem)
  } else {
    problem$products %||% stored_gram(problem)
  }
  problem$products <- NULL
  problem$gram <- new_operator(problem$gram, solver)
  problem
}

# Variables with no variance are left out, which gives them exactly zero loading.
new_operator <- function(gram, solver, active = which(gram$diagonal > 0)) {
  if (length(active) == 0) abort("constant", "Every variable is constant: there is nothing to fit.")
  if (length(active) < length(gram$diagonal)) {
    gram$diagonal <- gram$diagonal[active]
    gram$off_diagonal <- gram$off_diagonal[active, active, drop = FALSE]
  }
  c(gram, list(
    solver = solver, active = active, weight = rep(1, length(active)),
    removed = matrix(0, length(active), 0)
  ))
}

# The same variables and solver, on another view of the data.
with_view <- function(problem, view) {
  old <- problem$gram
  problem$view <- view
  gram <- if (old$solver == "matrix_free") matrix_free_gram(problem) else stored_gram(problem)
  problem$gram <- new_operator(gram, old$solver, old$active)
  problem$gram$removed <- old$removed
  problem
}

# With missing cells this is the pairwise matrix: zero for a pair never seen together.
stored_gram <- function(problem) {
  gram <- view_gram(problem$view, problem$engine)
  if (problem$n_missing == 0) {
    return(gram)
  }
  counts <- view_gram(view_with(problem$view, missing = "mask"), problem$engine)
  Map(function(sums, count) sums * (problem$n_obs - 1) / pmax(count - 1, 1), gram, counts)
}

# Pair counts would need the matrix, so missing cells are taken as independent
# across variables: each variable is inflated by its own observed share.
matrix_free_gram <- function(problem) {
  view <- problem$view
  diagonal <- view_squares(view, problem$engine)
  if (problem$n_missing == 0) {
    return(list(view = view, diagonal = diagonal, applied_diagonal = diagonal))
  }
  inflation <- (problem$n_obs - 1) / pmax(problem$n_observed - 1, 1)
  view$multiplier <- view$multiplier * inflation
  list(view = view, diagonal = diagonal * inflation, applied_diagonal = diagonal * inflation^2)
}

# Rows for every variable, from rows for the active ones.
spread_active <- function(values, problem) {
  values <- as.matrix(values)
  full <- matrix(0, problem$n_vars, ncol(values))
  full[problem$gram$active, ] <- values
  full
}

choose_solver <- function(problem, rank, fits) {
  solver <- problem$control$solver
  n_vars <- problem$n_vars
  if (solver == "matrix_free" && is.null(problem$view)) {
    abort("argument", "`solver = \"matrix_free\"` needs the data, not `covmat` or moments.")
  }
  if (solver == "auto") {
    solver <- if (n_vars <= 24 + 4 * rank) "dense" else "iterative"
    if (!is.null(problem$view) && !storing_pays(problem, rank, fits)) solver <- "matrix_free"
  }
  bytes <- solver_bytes(solver, problem, rank)
  what <- function() paste0("`solver = \"", solver, "\"` on ", count_of(n_vars, "variable"))
  instead <- "Use `dhpca_control(solver = \"matrix_free\")` on the data."
  check_memory(bytes, what(), if (solver == "matrix_free") "Ask for a lower rank." else instead)
  if (solver == "dense" && n_vars^2 > .Machine$integer.max) {
    abort(
      "memory", what(), " would need ", format_bytes(bytes), ", past LAPACK's indices. ", instead
    )
  }
  solver
}

solver_bytes <- function(solver, problem, rank) {
  matrices <- c(dense = 4, iterative = 1, matrix_free = 0)[[solver]]
  if (problem$n_missing > 0 && matrices > 0) matrices <- matrices + 4
  passes <- if (solver == "matrix_free") 128 * problem$n_obs else 0
  8 * matrices * problem$n_vars^2 + passes + 120 * problem$n_vars * (rank + 8)
}

# Costs are nanoseconds on two cores. Only their ratios matter.
storing_pays <- function(problem, rank, fits) {
  view <- problem$view
  n_vars <- as.double(view$n_vars)
  cells <- view$n_obs * n_vars
  sparse <- view$layout != "dense"
  multiply_add <- switch(problem$engine$kernel, avx512 = 0.005, avx2 = 0.01, 0.03)
  products <- 40 * fits * ceiling((rank + 2) / 8)
  stored <- cells * (0.5 + multiply_add * n_vars) + products * 0.2 * n_vars^2
  free <- products * if (sparse && problem$n_missing == 0) {
    2 * length(view$index) + 20 * (view$n_obs + n_vars)
  } else {
    cells * (0.4 + 16 * multiply_add)
  }
  input_bytes <- if (sparse) 12 * length(view$index) else 8 * cells
  stored < max(free, 5e6) && 8 * n_vars^2 <= max(input_bytes, 2^26) &&
    solver_bytes("iterative", problem, rank) <= memory_limit()
}
