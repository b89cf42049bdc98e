# The count, means and centred cross-products of some data, and of two pieces together.

new_moments <- function(n_obs, mean, crossprod, unit, names, blank = integer(),
                        total_weight = n_obs, weight_table = NULL) {
  dimnames(crossprod) <- if (!is.null(names)) list(names, names)
  structure(class = "dhpca_moments", list(
    n_obs = n_obs, # for `covmat` it may be NA, and the mean NULL
    mean = if (!is.null(mean)) stats::setNames(mean, names),
    crossprod = crossprod, unit = unname(unit), # the products are crossprod * tcrossprod(unit)
    blank = blank, # input positions of the variables left out, with their names
    total_weight = total_weight, # the products are under weights scaled to sum to n_obs instead
    format_version = format_version,
    weight_table = weight_table # NULL if every observation counts once
  ))
}

# Flags the input's variables that the moments hold, with their names.
moments_kept <- function(moments) {
  kept <- !seq_len(nrow(moments$crossprod) + length(moments$blank)) %in% moments$blank
  names <- rownames(moments$crossprod)
  if (!is.null(names)) names(kept) <- replace(character(length(kept)), kept, names)
  kept
}

moments_divisor <- function(n_obs) if (is.na(n_obs)) 1 else max(n_obs - 1, 1)

moments_unit <- function(size) {
  unit <- power_of_two(size)
  ifelse(abs(log2(unit)) > 300, unit, 1)
}

# The size of each variable's deviations, in the data's units.
moments_size <- function(moments) sqrt(diag(moments$crossprod, names = FALSE)) * moments$unit

crossprod_in_unit <- function(moments, unit) {
  ratio <- ifelse(moments_size(moments) > 0, moments$unit / unit, 1)
  if (all(ratio == 1)) moments$crossprod else moments$crossprod * tcrossprod(ratio)
}

# Cross-products about `center` (FALSE for zero) instead of the mean.
moments_about <- function(moments, center) {
  shift <- unname(moments$mean - center)
  unit <- moments_unit(pmax(moments_size(moments), abs(shift)))
  count <- if (is.na(moments$n_obs)) 1 else moments$n_obs
  moments$crossprod <- crossprod_in_unit(moments, unit) + count * tcrossprod(shift / unit)
  moments$unit <- unit
  moments
}

merge_moments <- function(first, second) {
  # A piece with no rows shows no blanks, so it has those of the other.
  if (first$n_obs == 0) first <- leave_out(first, second$blank)
  if (second$n_obs == 0) second <- leave_out(second, first$blank)
  check_same_blanks(first, second)
  positions <- function(wanted, given, subject) {
    match_names(names(wanted), length(wanted), names(given), length(given), subject)
  }
  positions(second$mean, first$mean, "The first piece")
  at <- positions(first$mean, second$mean, "A later piece")
  if (!identical(at, seq_along(second$mean))) second <- select_moments(second, at)
  names <- names(first$mean) %||% names(second$mean)
  if (first$n_obs == 0 || second$n_obs == 0) {
    kept <- if (first$n_obs == 0) second else first
    return(new_moments(
      kept$n_obs, kept$mean, kept$crossprod, kept$unit, names, first$blank, kept$total_weight,
      kept$weight_table
    ))
  }
  total <- first$total_weight + second$total_weight
  counts <- c(first$n_obs, second$n_obs)
  weights <- c(first$total_weight, second$total_weight)
  shares <- weights / total
  n_obs <- if (all(weights == counts)) total else 1 / sum(shares^2 / counts)
  rescale <- weights / counts * (n_obs / total)
  shift <- second$mean - first$mean
  unit <- moments_unit(pmax(moments_size(first), moments_size(second), abs(shift)))
  crossprod <- rescale[[1]] * crossprod_in_unit(first, unit) +
    rescale[[2]] * crossprod_in_unit(second, unit) +
    tcrossprod(shift / unit * sqrt(prod(shares) * n_obs))
  table <- if (!is.null(first$weight_table) || !is.null(second$weight_table)) {
    tables <- lapply(list(first, second), function(piece) {
      piece$weight_table %||% list(level = piece$total_weight / piece$n_obs, count = piece$n_obs)
    })
    weight_table(c(tables[[1]]$level, tables[[2]]$level), c(tables[[1]]$count, tables[[2]]$count))
  }
  mean <- first$mean + shift * shares[[2]]
  new_moments(n_obs, mean, crossprod, unit, names, first$blank, total, table)
}

leave_out <- function(moments, blank) {
  names <- names(moments$mean)
  by_name <- !is.null(names(blank)) && !is.null(names)
  dropped <- if (by_name) names %in% names(blank) else seq_along(moments$mean) %in% blank
  if (!any(dropped) || length(moments$blank) > 0) {
    return(moments)
  }
  select_moments(moments, which(!dropped), blank)
}

# What one piece left out as blank must not be a variable of the other.
check_same_blanks <- function(first, second) {
  names <- list(names(first$mean), names(second$mean))
  by_name <- all(lengths(names) > 0) && !anyDuplicated(names[[1]])
  lost <- function(piece, other) {
    blank <- piece$blank
    blank[if (by_name) names(blank) %in% names(other$mean) else !blank %in% other$blank]
  }
  blank <- c(lost(first, second), lost(second, first))
  if (length(blank) > 0) {
    labels <- if (!is.null(names(blank))) replace(character(max(blank)), blank, names(blank))
    abort(
      "variables", "The pieces hold different variables: ", if (length(blank) > 1) "each of ",
      "column", if (length(blank) > 1) "s", " ", list_names(unname(blank), labels),
      " is all NA in one piece but not in another. Drop that from every piece."
    )
  }
}

select_moments <- function(moments, at, blank = moments$blank) {
  new_moments(
    moments$n_obs, moments$mean[at], moments$crossprod[at, at, drop = FALSE], moments$unit[at],
    names(moments$mean)[at], blank, moments$total_weight, moments$weight_table
  )
}
