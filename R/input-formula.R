# The variables of a formula as a numeric data frame, with the terms that rebuild them and the
# rows that `na_action` omitted. `call` holds the unevaluated `subset`, `weights` and `n_obs`.
read_formula <- function(formula, data, call, na_action) {
  if ("variables" %in% names(call)) {
    abort("argument", "`variables` does not go with a formula, whose variables are columns.")
  }
  if (!inherits(formula, "formula") || length(formula) != 2) {
    abort("formula", "Give the formula first, unnamed and with no response: `~ a + b + c`.")
  }
  data <- as_formula_data(data, "data")
  terms <- evaluate_formula(keep_terms(stats::terms(formula, data = data)))
  frame <- catch_memory(numeric_frame(terms, data, "data"))
  terms <- attr(frame, "terms")
  in_data <- function(name) evaluate_formula(eval(call[[name]], data, environment(formula)))
  given <- in_data("weights")
  named <- is.data.frame(data) && .row_names_info(data) > 0
  weights <- check_weights(given, nrow(frame), if (named) row.names(frame))
  n_obs <- in_data("n_obs")
  # Frequencies stay so when `subset` or `na.action` drops some rows.
  frequencies <- !is.null(weights) &&
    if (is.null(n_obs)) is_frequency(given) else isTRUE(all.equal(n_obs, sum(weights)))
  # The dot of a formula takes in every column, that of the weights too.
  both <- intersect(all.vars(call[["weights"]]), labels(terms))
  warn_of(c(weights = if (length(both) > 0) {
    paste0(
      list_names(1, both), " gives the weights, and is fitted as a variable too. To leave it ",
      "out, add `- ", both[[1]], "` to the formula."
    )
  }))
  n_rows <- nrow(frame)
  frame[["(row)"]] <- seq_len(n_rows)
  frame <- subset_rows(frame, in_data("subset"))
  # `na_action` would drop every row for a blank variable.
  blank <- vapply(frame[-ncol(frame)], function(column) all(is.na(column)), NA)
  all_names <- NULL
  if (any(blank) && !all(blank)) {
    inform_blanks(list(var_names = names(frame)), integer(), which(blank))
    all_names <- names(frame_columns(expand_terms(frame[1, -ncol(frame), drop = FALSE], terms)))
    terms <- keep_terms(terms, blank)
    frame <- frame[c(attr(terms, "sources"), ncol(frame))]
  }
  frame <- handle_missing(frame, data, na_action)
  omitted <- attr(frame, "na.action")
  rows <- frame[["(row)"]]
  weights <- weights[rows]
  frame[["(row)"]] <- NULL
  used <- all.vars(attr(terms, "predvars"))
  is_column <- function(name) name %in% names(data) || NROW(get0(name, environment(terms))) > 1
  attr(terms, "columns") <- Filter(is_column, used)
  structure(class = "dhpca_frame", list(
    data = structure(catch_memory(expand_terms(frame, terms)), groups = attr(data, "groups")),
    terms = portable_terms(terms), omitted = omitted, weights = weights,
    n_obs = if (frequencies) sum(weights) else n_obs, rows = rows, n_rows = n_rows,
    all_names = all_names # of the variables, if blank ones were left out
  ))
}

# An `NA` or an unknown row selects nothing, as in subset(), where `[` would invent a row.
subset_rows <- function(frame, rows) {
  if (is.null(rows)) {
    return(frame)
  }
  frame <- evaluate_formula(frame[rows, , drop = FALSE])
  frame <- frame[!is.na(frame[["(row)"]]), , drop = FALSE]
  if (nrow(frame) == 0 && is.character(rows) && length(rows) == 1) {
    abort(
      "size", "`subset` is \"", rows, "\", which names no row. After a formula, arguments ",
      "other than `rank` need their names, as in `method = \"", rows, "\"`."
    )
  }
  frame
}

as_formula_data <- function(data, arg) {
  if ((is.list(data) && !is_foreign_sparse(data)) || is.environment(data) || is.null(data)) {
    return(data)
  }
  as.data.frame(unclass(as.matrix(as_input(data, arg = arg)$x)))
}

# The terms without subtracted variables, and without those that hold a `dropped` one. They are
# joined as calls: as text, an operator such as `!` would swallow its neighbours. The attribute
# "sources" gives each new variable's position among the old.
keep_terms <- function(terms, dropped = FALSE) {
  variables <- as.list(attr(terms, "variables"))[-1]
  members_of <- function(k) which(attr(terms, "factors")[, k] > 0)
  members <- c(lapply(seq_along(labels(terms)), members_of), as.list(attr(terms, "offset")))
  members <- Filter(function(at) !any(at %in% which(dropped)), members)
  if (length(members) == 0) stop("it holds no variable")
  join <- function(parts, operator) Reduce(function(a, b) call(operator, a, b), parts)
  right <- join(lapply(members, function(at) join(variables[at], ":")), "+")
  kept <- stats::terms(stats::as.formula(call("~", right), environment(terms)))
  attr(kept, "sources") <- unique(unlist(members))
  attr(kept, "predvars") <- attr(terms, "predvars")[c(1, attr(kept, "sources") + 1)]
  kept
}

# Numbers come first, so that `subset` and `na.action` see every class's missing cells.
numeric_frame <- function(terms, data, arg) {
  frame <- evaluate_formula(stats::model.frame(terms, data, na.action = stats::na.pass))
  check_columns(frame_columns(frame), arg, "formula")
  frame[] <- lapply(frame, function(column) {
    if (!holds_numbers(column)) column <- structure(rep(NA, length(column)), dim = dim(column))
    if (is.matrix(column)) plain_cells(column) + 0 else as_numbers(column)
  })
  frame
}

# Chooses the action as model.frame() does. Only a default that drops rows is news to the user.
handle_missing <- function(frame, data, action) {
  chosen <- !missing(action)
  if (!chosen) {
    action <- attr(data, "na.action")
    if (is.null(action) || mode(action) == "numeric") action <- getOption("na.action", "na.fail")
  }
  kept <- if (is.null(action)) frame else evaluate_formula(match.fun(action)(frame))
  if (nrow(kept) == 0) abort("size", "No observation is left after `subset` and `na.action`.")
  if (!chosen && nrow(kept) < nrow(frame)) {
    warn_of(signal = inform, c(dropped = paste0(
      "Dropped ", format_count(nrow(frame) - nrow(kept)), " of ", count_of(nrow(frame), "row"),
      " for their missing cells. To fit their other cells, use `na.action = na.pass`."
    )))
  }
  kept
}

# A column for each variable and each product. Rows are always named, as in a model matrix.
expand_terms <- function(frame, terms) {
  if (any(attr(terms, "order") > 1)) {
    attr(terms, "intercept") <- 0L
    frame <- as.data.frame(stats::model.matrix(terms, structure(frame, terms = terms)))
  }
  structure(frame, row.names = row.names(frame), terms = NULL)
}

# model.frame() would look in the workspace for a column that `newdata` lacks.
formula_newdata <- function(terms, newdata) {
  newdata <- as_formula_data(newdata, "newdata")
  columns <- attr(terms, "columns")
  absent <- which(!columns %in% names(newdata))
  if (length(absent) > 0) abort("variables", "`newdata` lacks ", list_names(absent, columns), ".")
  expand_terms(numeric_frame(terms, newdata, "newdata"), terms)
}

evaluate_formula <- function(code) {
  withCallingHandlers(catch_memory(code), error = function(error) {
    if (!inherits(error, "dhpca_error_memory")) {
      abort("formula", "Cannot evaluate the formula: ", conditionMessage(error), ".")
    }
  })
}

# A formula written in a function would keep that function's data alive in the
# fit. Only the local functions and constants that it names are kept.
portable_terms <- function(terms) {
  original <- environment(terms)
  kept <- new.env(parent = topenv(original))
  for (name in all.names(terms)) {
    value <- get0(name, original)
    needed <- is.function(value) || (is.atomic(value) && length(value) == 1)
    if (needed && !identical(value, get0(name, kept))) assign(name, value, kept)
  }
  environment(terms) <- kept
  terms
}
