# Passes over a view, which may have to be read a block of observations at a time.

view_summary <- function(view, engine) {
  if (view$layout != "blocks") {
    return(native_summary(view, engine))
  }
  total <- NULL
  for (rows in view$blocks) {
    part <- native_summary(view_of_block(view, rows, engine), engine)
    total <- total %||% lapply(part, function(field) numeric(view$n_vars))
    unseen <- total$n_missing == rows[[1]] - 1
    total$reference[unseen] <- part$reference[unseen]
    seen <- length(rows) - part$n_missing
    shift <- (part$reference - total$reference) * (seen > 0)
    total <- revise(
      total, deviation_sum = total$deviation_sum + part$deviation_sum + seen * shift,
      largest_deviation = pmax(total$largest_deviation, part$largest_deviation + abs(shift)),
      n_missing = total$n_missing + part$n_missing
    )
  }
  total
}

# X thin or X' thin, and from the same pass the sums of squares along that side.
view_pass <- function(view, thin, engine, per_variable, squares = TRUE) {
  if (view$layout != "blocks") {
    return(native_pass(view, thin, engine, per_variable, squares))
  }
  pass <- function(rows) {
    own <- if (per_variable) thin[rows, , drop = FALSE] else thin
    native_pass(view_of_block(view, rows, engine), own, engine, per_variable, squares)
  }
  if (per_variable) {
    add <- function(total, rows) Map(`+`, total, pass(rows))
    return(Reduce(add, view$blocks[-1], pass(view$blocks[[1]])))
  }
  parts <- lapply(view$blocks, pass)
  list(
    product = do.call(rbind, lapply(parts, `[[`, "product")),
    squares = unlist(lapply(parts, `[[`, "squares"))
  )
}

view_multiply <- function(view, thin, engine) view_pass(view, thin, engine, FALSE, FALSE)$product

view_cross <- function(view, thin, engine) view_pass(view, thin, engine, TRUE, FALSE)$product

view_squares <- function(view, engine, per_variable = TRUE) {
  none <- matrix(0, if (per_variable) view$n_obs else view$n_vars, 0)
  view_pass(view, none, engine, per_variable)$squares
}

view_gram <- function(view, engine) {
  if (view$layout != "blocks") {
    return(native_gram(view, engine))
  }
  total <- native_gram(view_of_block(view, view$blocks[[1]], engine), engine)
  for (rows in view$blocks[-1]) native_add_gram(view_of_block(view, rows, engine), total, engine)
  total
}

# A dense view of consecutive observations, transformed as the whole is.
view_of_block <- function(view, rows, engine) {
  if (!is.null(engine$report)) engine$report("read", rows[[1]] / view$n_obs)
  patch <- view$patch
  if (!is.null(patch)) {
    inside <- patch$index >= rows[[1]] - 1 & patch$index < rows[[length(rows)]]
    patch <- list(
      line_start = c(0L, cumsum(inside))[patch$line_start + 1],
      index = patch$index[inside] - (rows[[1]] - 1L), values = patch$values[inside]
    )
  }
  revise(
    view$read(rows), center = view$center, multiplier = view$multiplier, patch = patch,
    obs_weight = view$obs_weight[rows], scores = view$scores[rows, , drop = FALSE],
    basis = view$basis
  )
}
