# The one door for data, in fitting and in prediction. What a sparse matrix does not store is
# `unstored`: "zero" or "missing"; or with NULL, as its class has it.
as_input <- function(x, variables = "columns", arg = "x", unstored = NULL) {
  unstored <- if (is_sparse(x)) unstored %||% unstored_by_class(x) else "zero"
  if (is.data.frame(x)) {
    x <- frame_as_matrix(x, arg)
  } else if (inherits(x, "Matrix") || is_foreign_sparse(x)) {
    x <- matrix_package_input(x, arg, unstored)
  } else if (isS4(x) && inherits(x, "DelayedMatrix")) {
    check_installed("DelayedArray", "to read a DelayedMatrix")
  } else {
    x <- base_input(x, arg)
  }
  by_column <- variables == "columns"
  sides <- if (by_column) 1:2 else 2:1
  n_obs <- dim(x)[[sides[[1]]]]
  n_vars <- dim(x)[[sides[[2]]]]
  view <- if (isS4(x) && inherits(x, "DelayedMatrix")) {
    delayed_view(x, n_obs, n_vars, by_column, arg)
  } else if (!is.matrix(x)) {
    revise(sparse_view(x, n_obs, n_vars, by_column), stored_only = unstored == "missing")
  } else {
    new_view(x, n_obs, n_vars, slab = if (by_column) n_obs else 1)
  }
  list(
    x = x, # a numeric, compressed sparse or delayed matrix, oriented as the user's
    view = view, variables = variables, unstored = unstored,
    effects = NULL, # that were taken from the rows of `view`; see remove_effects()
    free_share = 1 - design_dof(x, by_column) / max(n_obs, 1), # of the rows' degrees of freedom
    arg = arg, # the argument's name, for messages
    obs_names = dimnames(x)[[sides[[1]]]], var_names = dimnames(x)[[sides[[2]]]]
  )
}

unstored_by_class <- function(x) if (inherits(x, "Incomplete")) "missing" else "zero"

base_input <- function(x, arg) {
  if (length(dim(x)) > 2) refuse_array(x, arg)
  if (is.object(x) && (!is.matrix(x) || inherits(x, c("ftable", "zoo")))) {
    # As prcomp() does. A vector with a class is left to be refused as what it is.
    converted <- tryCatch(as.matrix(x), error = function(error) NULL)
    if (holds_numbers(converted) && NCOL(converted) > 1) x <- converted
  }
  if (!is.matrix(x) || !holds_numbers(x)) refuse_type(x, arg)
  plain_cells(x)
}

refuse_array <- function(x, arg) {
  abort(
    "type", "`", arg, "` has ", length(dim(x)), " dimensions, not 2.",
    if (arg == "x") " Use `dhpca_tensor()`."
  )
}

refuse_type <- function(x, arg) {
  if (is.matrix(x) && is.character(x)) check_columns(as.data.frame(unclass(x)), arg, "matrix")
  abort(
    "type", "`", arg, "` must be a numeric matrix, a data frame or a sparse Matrix, not ",
    describe_type(x), ".",
    if (arg == "x" && is.list(x) && "cov" %in% names(x)) " Pass it to `dhpca()` as `covmat`.",
    if (isS4(x) && methods::is(x, "SummarizedExperiment")) {
      paste0(" Give `assay(", arg, ")`, and fit with `variables = \"rows\"`.")
    }
  )
}

part_of_input <- function(input, observations, variables) {
  x <- if (is.matrix(input$x)) unclass(input$x) else input$x
  if (input$variables == "columns") {
    x[observations, variables, drop = FALSE]
  } else {
    x[variables, observations, drop = FALSE]
  }
}

subset_input <- function(input, observations, variables) {
  part <- part_of_input(input, observations, variables)
  as_input(part, input$variables, input$arg, input$unstored)
}

describe_variables <- function(input, which) {
  noun <- if (identical(input$variables, "rows")) "row" else "column"
  paste0(noun, if (length(which) > 1) "s", " ", list_names(which, input$var_names))
}

# Observations by variables, less any effects.
dense_cells <- function(input, observations = TRUE, variables = TRUE) {
  is_whole <- isTRUE(observations) && isTRUE(variables)
  part <- if (is_whole) input$x else part_of_input(input, observations, variables)
  if (input$view$stored_only) {
    check_memory(24 * prod(dim(part)), "The missing cells", "Ask for some of them, with `cells`.")
  }
  cells <- unclass(as.matrix(part))
  if (input$view$stored_only) {
    stored <- methods::as(part, "TsparseMatrix")
    at <- cbind(stored@i, stored@j) + 1L
    cells <- replace(NA * cells, at, cells[at])
  }
  if (input$variables == "rows") cells <- t(cells)
  effects <- part_of_effects(input$effects, observations, variables)
  if (is.null(effects)) cells else cells - tcrossprod(effects$scores, effects$basis)
}

# The cells of these observations and variables, taken in pairs.
input_cells <- function(input, obs, variable) {
  view <- input$view
  if (!is_compressed(view)) {
    at <- if (input$variables == "columns") cbind(obs, variable) else cbind(variable, obs)
    return(as.double(input$x[at]))
  }
  sides <- if (view$layout == "by_variable") list(variable, obs) else list(obs, variable)
  length <- as.double(max(view$n_obs, view$n_vars))
  sizes <- diff(view$line_start)
  stored <- c(-1, rep.int(length * seq_along(sizes), sizes) + view$index)
  codes <- length * sides[[1]] + sides[[2]] - 1
  at <- findInterval(codes, stored)
  values <- if (is.null(view$values)) 1 else view$values[pmax(at - 1, 1)]
  as.double(ifelse(stored[at] == codes, values, if (view$stored_only) NA else 0))
}

# The same input with NA for each missing cell, which correlated noise and whole fills need.
spelled_out <- function(input) {
  if (!input$view$stored_only) {
    return(input)
  }
  cells <- dense_cells(input)
  if (input$variables == "rows") cells <- t(cells)
  revise(as_input(cells, input$variables, input$arg), unstored = "missing")
}

is_sparse <- function(x) inherits(x, "sparseMatrix") || is_foreign_sparse(x)

# The sparse matrices of slam (which tm makes), spam, SparseM and SparseArray. Their as.matrix()
# methods would make them dense.
is_foreign_sparse <- function(x) {
  sparse_m <- paste0("matrix.", c("csr", "csc", "coo", "ssr", "ssc"))
  inherits(x, c("simple_triplet_matrix", "simple_sparse_array", "spam", sparse_m, "SparseArray"))
}

# From the fields that those packages document.
as_sparse_matrix <- function(x, arg) {
  if (length(dim(x)) > 2) refuse_array(x, arg)
  if (inherits(x, c("matrix.ssr", "matrix.ssc", "simple_sparse_array"))) {
    line <- if (isS4(x)) "SparseM::as.matrix.csr" else "slam::as.simple_triplet_matrix"
    abort("sparse", "`", arg, "` is ", describe_type(x), ". Give `", line, "(", arg, ")`.")
  }
  build <- Matrix::sparseMatrix
  if (inherits(x, "simple_triplet_matrix")) {
    if (!holds_numbers(x$v)) abort("type", "`", arg, "` must hold numbers, not ", typeof(x$v), ".")
    build(x$i, x$j, x = as.double(x$v), dims = c(x$nrow, x$ncol), dimnames = x$dimnames)
  } else if (inherits(x, "spam")) {
    stored <- seq_len(max(x@rowpointers) - 1)
    build(
      j = x@colindices[stored], p = x@rowpointers - 1, x = x@entries[stored], dims = x@dimension
    )
  } else if (inherits(x, "matrix.coo")) {
    build(x@ia, x@ja, x = x@ra, dims = x@dimension, repr = "T")
  } else if (inherits(x, "matrix.csr")) {
    build(j = x@ja, p = x@ia - 1, x = x@ra, dims = x@dimension)
  } else if (inherits(x, "matrix.csc")) {
    build(i = x@ja, p = x@ia - 1, x = x@ra, dims = x@dimension)
  } else {
    methods::as(x, "dgCMatrix")
  }
}

# Any Matrix class as a base matrix, or as a general compressed sparse one.
matrix_package_input <- function(x, arg, unstored) {
  check_installed("Matrix", "to use sparse data and its classes")
  if (is_foreign_sparse(x)) x <- as_sparse_matrix(x, arg)
  problem <- tryCatch(methods::validObject(x), error = conditionMessage)
  if (is.character(problem)) {
    abort("sparse", "`", arg, "` is not a valid Matrix (", problem, "). Build it again.")
  }
  if (!methods::is(x, "sparseMatrix")) {
    return(as.matrix(x))
  }
  if (unstored == "missing" && methods::is(x, "TsparseMatrix")) check_triplets(x, arg)
  if (!methods::is(x, "RsparseMatrix")) x <- methods::as(x, "CsparseMatrix")
  # Symmetric and unit-triangular classes leave entries implicit.
  x <- methods::as(x, "generalMatrix")
  if (unstored == "missing" && methods::.hasSlot(x, "x") && anyNA(x@x)) without_stored_na(x) else x
}

# Matrix would add the two.
check_triplets <- function(x, arg) {
  twice <- anyDuplicated(x@i + as.double(nrow(x)) * x@j)
  if (twice > 0) {
    abort(
      "sparse", "`", arg, "` gives the cell in row ", list_names(x@i[[twice]] + 1, rownames(x)),
      " and column ", list_names(x@j[[twice]] + 1, colnames(x)), " twice. Keep one, or their mean."
    )
  }
}

without_stored_na <- function(x) {
  kept <- !is.na(x@x)
  index <- if (methods::.hasSlot(x, "i")) "i" else "j"
  x@p <- c(0L, cumsum(kept))[x@p + 1]
  methods::slot(x, index) <- methods::slot(x, index)[kept]
  x@x <- x@x[kept]
  x
}

sparse_view <- function(x, n_obs, n_vars, by_column) {
  compressed_columns <- methods::.hasSlot(x, "i")
  new_view(
    if (methods::.hasSlot(x, "x")) x@x, n_obs, n_vars,
    layout = if (compressed_columns == by_column) "by_variable" else "by_observation",
    line_start = x@p, index = if (compressed_columns) x@i else x@j
  )
}

# A plain fit reads its data up to this many times. One that goes on will read it tens of times,
# so from then on blocks are kept.
reads_before_keeping <- 4

# The bytes of kept blocks that a process may hold, which is little even in each of many workers.
default_block_budget <- 2.5e8

# The bytes that all views now hold.
block_store <- list2env(list(held = 0))

# A Bioconductor DelayedMatrix, which may be on disk.
delayed_view <- function(x, n_obs, n_vars, by_column, arg) {
  if (!DelayedArray::type(x) %in% c("double", "integer", "logical")) {
    abort("type", "`", arg, "` must hold numbers, not ", DelayedArray::type(x), " cells.")
  }
  bytes <- min(DelayedArray::getAutoBlockSize() / 4, memory_limit() / 16)
  size <- max(bytes %/% (8 * max(n_vars, 1)), 1)
  # Whole chunks, or each would be unpacked more than once in a pass.
  chunk <- max(DelayedArray::chunkdim(x)[[if (by_column) 1 else 2]], 1)
  if (8 * chunk * n_vars <= 4 * bytes) size <- max(size %/% chunk, 1) * chunk
  firsts <- seq(1, by = size, length.out = ceiling(n_obs / size))
  blocks <- lapply(firsts, function(first) first:min(first + size - 1, n_obs))
  tight <- !has_memory(4 * 8 * n_obs * n_vars)
  read <- function(rows) {
    # R would let the blocks that it has read pile up to a multiple of all else that it holds.
    if (tight) gc(full = FALSE)
    cells <- as.matrix(if (by_column) x[rows, , drop = FALSE] else x[, rows, drop = FALSE])
    new_view(cells, length(rows), n_vars, slab = if (by_column) length(rows) else 1)
  }
  new_view(
    NULL, n_obs, n_vars, "blocks",
    blocks = blocks, read = keeping_blocks(read, firsts), parts = residual_parts(x, by_column, arg)
  )
}

keeping_blocks <- function(read, firsts) {
  kept <- vector("list", length(firsts))
  reads <- integer(length(firsts))
  budget <- bytes_option("dhpca.block_memory") %||% min(default_block_budget, memory_limit() / 4)
  own <- 0
  reg.finalizer(environment(), function(view) block_store$held <- block_store$held - view$own)
  function(rows) {
    at <- match(rows[[1]], firsts)
    block <- kept[[at]] %||% read(rows)
    reads[[at]] <<- reads[[at]] + 1L
    if (reads[[at]] == reads_before_keeping + 1) {
      # A view that is no longer in use gives its part back only when it is collected.
      if (at == 1 && block_store$held > 0) gc()
      bytes <- length(block$values) * if (is.double(block$values)) 8 else 4
      if (block_store$held + bytes <= budget) {
        kept[[at]] <<- block
        own <<- own + bytes
        block_store$held <- block_store$held + bytes
      }
    }
    block
  }
}

# The slots of a ResidualMatrix, if they hold an orthonormal design `Q` and the data times that.
residual_slots <- function(x) {
  slots <- if (inherits(x, "ResidualMatrix")) attributes(DelayedArray::seed(x))
  if (all(is.matrix(slots$Q), is.matrix(slots$Qty), length(slots$Qty) > 0)) slots
}

# The degrees of freedom that a design has taken from the observations, beyond that of their mean.
design_dof <- function(x, by_column) {
  slots <- residual_slots(x)
  if (is.null(slots) || by_column == isTRUE(slots$transposed) || anyNA(slots$Qty)) {
    return(0)
  }
  # Each effect that was kept lowers this rank.
  removed <- qr(slots$Qty)$rank
  trace <- round(sum(scale(slots$Q, scale = FALSE)^2), 8)
  if (removed < min(dim(slots$Qty))) min(removed, trace) else trace
}

# A ResidualMatrix of sparse data, as the `parts` of a view; otherwise NULL. Its slots are not
# documented, so the parts must also give what it gives.
residual_parts <- function(x, by_column, arg) {
  slots <- residual_slots(x)
  if (!inherits(slots$.matrix, "sparseMatrix")) {
    return(NULL)
  }
  in_columns <- by_column != isTRUE(slots$transposed)
  view <- as_input(slots$.matrix, if (in_columns) "columns" else "rows", arg)$view
  sides <- list(unname(slots$Q), t(unname(slots$Qty)))[if (in_columns) 1:2 else 2:1]
  # The scores get the sizes of 1 that single precision needs.
  size <- power_of_two(apply(abs(sides[[1]]), 2, max))
  parts <- list(
    view = view, scores = scale_columns(sides[[1]], 1 / size),
    basis = scale_columns(sides[[2]], size)
  )
  first <- as.matrix(if (by_column) x[1, , drop = FALSE] else x[, 1, drop = FALSE])
  if (all(is.finite(unlist(sides))) && are_sound_parts(parts, as.vector(first))) parts
}

are_sound_parts <- function(parts, first) {
  engine <- quiet_engine()
  n_obs <- parts$view$n_obs
  view <- new_view(NULL, n_obs, parts$view$n_vars, "blocks", parts = parts)
  products <- view_cross(view, cbind(seq_len(n_obs) == 1, 1 / n_obs), engine)
  raw <- view_squares(parts$view, engine) + drop(parts$basis^2 %*% colSums(parts$scores^2))
  constant <- summary_of_parts(parts, engine)$largest_deviation == 0
  left <- view_squares(revise(view, center = products[, 2]), engine)
  isTRUE(all.equal(products[, 1], first)) &&
    isTRUE(all(is.finite(raw) & (constant | left >= least_kept_squares * raw)))
}
