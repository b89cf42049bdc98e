#' @rdname dhpca
#' @export
dhpca.formula <- function(formula, data, rank = NULL, subset, # nolint: object_name_linter.
                          na.action, ...) { # nolint: object_name_linter.
  frame <- formula_frame(match.call(expand.dots = FALSE), parent.frame())
  x <- formula_matrix(frame, "data")
  warn_if_misread(x)
  fit <- dhpca.default(x, rank, ...)
  fit$call <- tidy_call(match.call(), "dhpca")
  fit$terms <- portable_terms(attr(frame, "terms"))
  fit$na.action <- attr(frame, "na.action")
  fit$x <- stats::napredict(fit$na.action, fit$x)
  fit
}

formula_frame <- function(call, env) {
  if ("variables" %in% names(call$...)) {
    abort("argument", "`variables` does not go with a formula, whose variables are columns.")
  }
  formula <- eval(call$formula, env)
  if (length(formula) != 2) {
    abort("formula", "Give the formula first, unnamed and with no response: `~ a + b + c`.")
  }
  data <- eval(call$data, env)
  if (is.matrix(data)) data <- as.data.frame(data)
  call <- call[c(1, match(c("subset", "na.action"), names(call), 0))]
  call[[1]] <- quote(stats::model.frame)
  call$formula <- evaluate_formula(filled_formula(formula, data))
  call$data <- data
  frame <- evaluate_formula(eval(call, env))
  if (nrow(frame) == 0) abort("size", "No observation is left after `subset` and `na.action`.")
  terms <- attr(frame, "terms")
  used <- all.vars(attr(terms, "predvars"))
  is_column <- function(name) name %in% names(data) || NROW(get0(name, environment(terms))) > 1
  attr(attr(frame, "terms"), "columns") <- Filter(is_column, used)
  frame
}

# Only the terms that hold data: `na.action` would drop rows for the missing
# values of a subtracted term, and every row for a blank one.
filled_formula <- function(formula, data) {
  formula <- stats::formula(stats::terms(formula, data = data, simplify = TRUE))
  frame <- stats::model.frame(formula, data, na.action = stats::na.pass)
  blank <- vapply(frame, function(column) all(is.na(column)) || is_blank_text(column), NA)
  if (!any(blank) || all(blank)) {
    return(formula)
  }
  inform_blanks(list(var_names = names(frame)), integer(), which(blank))
  factors <- attr(attr(frame, "terms"), "factors")
  filled <- colSums(factors[blank, , drop = FALSE]) == 0
  stats::reformulate(colnames(factors)[filled], env = environment(formula))
}

# model.frame() would look in the workspace for a column that `newdata` lacks.
formula_newdata <- function(terms, newdata) {
  if (is.matrix(newdata)) newdata <- as.data.frame(newdata)
  columns <- attr(terms, "columns")
  absent <- which(!columns %in% names(newdata))
  if (length(absent) > 0) abort("variables", "`newdata` lacks ", list_names(absent, columns), ".")
  frame <- evaluate_formula(stats::model.frame(terms, newdata, na.action = stats::na.pass))
  formula_matrix(frame, "newdata")
}

evaluate_formula <- function(code) {
  withCallingHandlers(code, error = function(error) {
    abort("formula", "Cannot evaluate the formula: ", conditionMessage(error), ".")
  })
}

formula_matrix <- function(frame, arg) {
  terms <- attr(frame, "terms")
  if (all(attr(terms, "order") == 1)) {
    return(structure(frame_as_matrix(frame, arg), dimnames = list(
      row.names(frame), names(frame_columns(frame))
    )))
  }
  check_columns(frame_columns(frame), arg)
  frame[] <- lapply(frame, function(column) if (is.matrix(column)) column else as_numbers(column))
  attr(terms, "intercept") <- 0L
  stats::model.matrix(terms, frame)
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
