# The pairs of variables whose noise may be correlated, from the ways that users write them.

# `first` and `second` are positions among the variables. Each pair stands once, in order, and no
# variable is its own partner.
new_pairs <- function(first, second) {
  codes <- pair_codes(first, second)
  once <- which(!duplicated(replace(codes, first == second, NA)) & first != second)
  lower <- as.integer(pmin(first, second))[once]
  upper <- as.integer(pmax(first, second))[once]
  if (length(once) > 0) lapply(list(first = lower, second = upper), `[`, order(lower, upper))
}

# A number for each pair, in whichever order it is given.
pair_codes <- function(first, second) choose(pmax(first, second), 2) + pmin(first, second)

# The symmetric matrix with these `values` at the pairs, and zeros elsewhere, times `x`.
pairs_times <- function(pairs, values, x) {
  x <- as.matrix(x)
  result <- 0 * x
  if (!is.null(pairs)) {
    ends <- c(pairs$first, pairs$second)
    partners <- x[c(pairs$second, pairs$first), , drop = FALSE]
    result[sort(unique(ends)), ] <- rowsum(partners * values, ends)
  }
  result
}

# The pairs among the variables at the positions `kept`, numbered as those are; NULL if none is
# left. Any other field has a value for each pair.
pairs_within <- function(pairs, kept) {
  pairs[c("first", "second")] <- list(match(pairs$first, kept), match(pairs$second, kept))
  both <- !is.na(pairs$first + pairs$second)
  if (any(both)) lapply(pairs, `[`, both)
}

# The sets of variables that chains of pairs connect, each in order.
connected_sets <- function(pairs, n_vars) {
  label <- seq_len(n_vars)
  ends <- c(pairs$first, pairs$second)
  repeat {
    last <- label
    least <- rep(pmin(label[pairs$first], label[pairs$second]), 2)
    label[ends[order(-least)]] <- sort(least, decreasing = TRUE)
    label <- label[label]
    if (identical(label, last)) break
  }
  paired <- sort(unique(ends))
  unname(split(paired, label[paired]))
}

# `kept` flags the variables of the input that are fitted, and has their names.
read_pairs <- function(correlated, kept) {
  if (is.data.frame(correlated) && all(vapply(correlated, is.logical, NA))) {
    correlated <- as.matrix(correlated)
  }
  ends <- if (is_logical_matrix(correlated)) {
    pairs_of_matrix(correlated, kept)
  } else if (is.data.frame(correlated) || is.matrix(correlated)) {
    check_same_order(correlated, names(kept))
    pairs_of_columns(as.data.frame(correlated), kept)
  } else if (is.atomic(correlated) && (!is.logical(correlated) || all(is.na(correlated)))) {
    pairs_of_labels(correlated, kept)
  } else {
    refuse_pairs("is ", describe_type(correlated))
  }
  pairs_within(new_pairs(ends[[1]], ends[[2]]), which(kept))
}

is_logical_matrix <- function(x) {
  inherits(x, c("lMatrix", "nMatrix")) || (is.matrix(x) && is.logical(x))
}

refuse_pairs <- function(...) {
  abort(
    "argument", "`correlated` ", ..., ". Give a group's label for each variable; two columns of ",
    "names or positions, as in `cbind(\"a\", \"b\")`; a square logical matrix, as in ",
    "`kinship > 0.1`; or \"auto\"."
  )
}

# The input's positions of `count` entries with these `names`. Without names, they are all of its
# variables or all of those kept.
variable_positions <- function(names, count, kept, arg = "correlated") {
  if (!is.null(names) && !is.null(names(kept)) && !identical(names, names(kept))) {
    if (anyDuplicated(names)) {
      abort("variables", "`", arg, "` repeats ", list_names(which(duplicated(names)), names), ".")
    }
    return(find_variables(names, kept, arg))
  }
  if (!count %in% c(length(kept), sum(kept))) {
    fault <- paste0("is for ", count_of(count, "variable"), ", not ", length(kept))
    if (arg == "correlated") refuse_pairs(fault) else abort("argument", "`", arg, "` ", fault, ".")
  }
  if (count == length(kept)) seq_len(count) else which(kept)
}

# A fit labels variables that have no names by their positions among those kept.
find_variables <- function(names, kept, arg = "correlated") {
  known <- names(kept) %||% ifelse(kept, cumsum(kept), NA)
  names <- ifelse(names %in% known, names, trimws(names))
  positions <- match(names, known, incomparables = NA)
  refuse <- function(faulty, fault) {
    if (any(faulty)) {
      abort("variables", "`", arg, "` names ", list_names(which(faulty), paste(names)), fault)
    }
  }
  refuse(is.na(positions) & !duplicated(names), ", which is not among the variables.")
  refuse(names %in% known[duplicated(known)], ", which several variables are called.")
  positions
}

pairs_of_labels <- function(labels, kept) {
  positions <- variable_positions(names(labels), length(labels), kept)
  groups <- split(positions, replace(as.character(labels), is.na(labels) | labels %in% "", NA))
  check_memory(
    100 * sum(lengths(groups)^2), "The pairs of `correlated`", "Use smaller groups."
  )
  list(
    unlist(lapply(groups, function(group) group[sequence(seq_along(group) - 1)])),
    unlist(lapply(groups, function(group) rep(group, seq_along(group) - 1)))
  )
}

pairs_of_columns <- function(table, kept) {
  if (all(c("first", "second") %in% names(table))) table <- table[c("first", "second")]
  if (length(table) != 2) {
    refuse_pairs(
      "has ", count_of(length(table), "column"),
      if (isTRUE(nrow(table) > 2 & length(table) == nrow(table))) " and is not logical"
    )
  }
  # A table from a spreadsheet may end in blank rows.
  is_blank <- function(column) is.na(column) | trimws(column) == ""
  blank <- is_blank(table[[1]]) & is_blank(table[[2]])
  if (is.numeric(table[[1]]) != is.numeric(table[[2]])) {
    refuse_pairs("has a column of names and one of numbers, as a table of groups would")
  }
  lapply(table, function(column) {
    if (!is.numeric(column)) {
      return(find_variables(as.character(column)[!blank], kept))
    }
    faulty <- which(!column %in% seq_along(kept) & !blank)
    if (length(faulty) > 0) {
      abort(
        "variables", "`correlated` has ", column[[faulty[[1]]]], " in row ", faulty[[1]],
        ", which is not a position from 1 to ", length(kept), ".",
        if (column[[faulty[[1]]]] %in% names(kept)) " Give names as text, with `as.character()`."
      )
    }
    check_not_names(column[!blank], names(kept))
  })
}

# which(arr.ind = TRUE) gives positions in its own matrix, and names each after its row.
check_same_order <- function(table, names) {
  if (is.matrix(table) && identical(colnames(table), c("row", "col")) && !is.null(names)) {
    moved <- which(match(rownames(table), names) != table[, 1])
    if (length(moved) > 0) {
      abort(
        "variables", "`correlated` has positions in a matrix whose order is not the data's: see ",
        list_names(moved[[1]], rownames(table)), ". Give that logical matrix itself."
      )
    }
  }
}

# Numbers are positions, unless they are also the names of other variables.
check_not_names <- function(positions, names) {
  named <- match(positions, suppressWarnings(as.numeric(readable(names %||% ""))))
  other <- which(named != positions)
  if (length(other) > 0) {
    first <- positions[[other[[1]]]]
    abort(
      "variables", "`correlated` has ", first, ". Is that the variable named `", first,
      "`, or that in position ", first, ", which is ", list_names(first, names), "? Give names as ",
      "text, with `as.character()`; for positions, give the variables' names at those."
    )
  }
  positions
}

# Either triangle will do.
pairs_of_matrix <- function(flags, kept) {
  if (nrow(flags) != ncol(flags)) refuse_pairs("is logical but not square")
  if (anyNA(flags)) refuse_pairs("has NA in a logical matrix")
  # A kinship matrix may have more people than the data.
  sides <- list(rownames(flags) %||% colnames(flags), colnames(flags) %||% rownames(flags))
  if (!is.null(names(kept)) && all(names(kept) %in% sides[[1]])) {
    flags <- flags[sides[[1]] %in% names(kept), sides[[2]] %in% names(kept), drop = FALSE]
  }
  cells <- (if (is.matrix(flags)) which else Matrix::which)(flags, arr.ind = TRUE)
  list(
    variable_positions(rownames(flags) %||% colnames(flags), nrow(flags), kept)[cells[, 1]],
    variable_positions(colnames(flags) %||% rownames(flags), ncol(flags), kept)[cells[, 2]]
  )
}

# Likelihoods and missing cells need a dense matrix for each set.
check_blocks <- function(sets) {
  sizes <- lengths(sets)
  check_memory(
    80 * sum(sizes^2), paste("A chain of pairs that connects", count_of(max(sizes, 0), "variable")),
    "Give pairs that form smaller sets."
  )
}
