choose_solver <- function(problem, rank, fits) {
  solver <- problem$solver
  n_vars <- problem$n_vars
  in_memory <- !is.null(problem$view) && problem$view$layout != "blocks"
  if (solver == "matrix_free" && !in_memory) {
    abort(
      "argument", "`solver = \"matrix_free\"` needs the data in memory, not `covmat`, moments or ",
      "a DelayedMatrix."
    )
  }
  if (solver == "auto") {
    small <- n_vars <= min(24 + 4 * rank, max(64, 2 * filtered_columns(rank)))
    solver <- if (small) "dense" else "iterative"
    if (in_memory && !storing_pays(problem, rank, fits)) solver <- "matrix_free"
  }
  bytes <- solver_bytes(solver, problem, rank, fits)
  what <- function() paste0("`solver = \"", solver, "\"` on ", count_of(n_vars, "variable"))
  instead <- "Use fewer variables, or `dhpca_control(solver = \"matrix_free\")` on data in memory."
  check_memory(bytes, what(), if (solver == "matrix_free") "Ask for a lower rank." else instead)
  if (solver == "dense" && n_vars^2 > .Machine$integer.max) {
    abort(
      "memory", what(), " would need ", format_bytes(bytes), ", past LAPACK's indices. ", instead
    )
  }
  solver
}

# Up to this many variables, the whole spectrum by LAPACK is quicker than a long part by iteration.
most_dense_spectrum <- 150

for_long_spectrum <- function(problem) {
  if (!is.null(problem$gram$off_diagonal) && length(problem$active) <= most_dense_spectrum) {
    problem$gram$solver <- "dense"
  }
  problem
}

# As in src/eigen/filter.c.
filtered_columns <- function(rank) 16 * ceiling((rank + 4 + rank %/% 6) / 16)

solver_bytes <- function(solver, problem, rank, fits) {
  # A fit that is made again holds the last Gram matrix while it forms the next.
  matrices <- c(dense = 3, iterative = 0, matrix_free = 0)[[solver]] +
    (solver != "matrix_free") * fits
  passes <- if (solver == "matrix_free") 8 * problem$view$n_obs * (rank + 24) else 0
  8 * matrices * problem$n_vars^2 + passes + 120 * problem$n_vars * (rank + 8)
}

# Costs are nanoseconds on two cores. Only their ratios matter.
storing_pays <- function(problem, rank, fits) {
  view <- problem$view
  n_vars <- as.double(view$n_vars)
  cells <- view$n_obs * n_vars
  sparse <- is_compressed(view)
  multiply_add <- switch(problem$engine$kernel, avx512 = 0.005, avx2 = 0.01, neon = 0.01, 0.03)
  products <- fits * (25 + 1.6 * rank) * filtered_columns(rank) / 16
  forming <- cells * (0.5 + multiply_add * n_vars) * if (sparse) 1.8 else 1
  stored <- forming + (3 + 20 * multiply_add * products) * n_vars^2
  free <- if (sparse) {
    (25 * fits + 1.3 * products) * length(view$index) + 25 * products * (view$n_obs + n_vars)
  } else {
    cells * (4 * fits + products * (0.1 + 20 * multiply_add))
  }
  input_bytes <- if (sparse) 12 * length(view$index) else 8 * cells
  stored < max(free, 5e6) && 8 * n_vars^2 <= max(input_bytes, 2^26) &&
    has_memory(solver_bytes("iterative", problem, rank, fits))
}
