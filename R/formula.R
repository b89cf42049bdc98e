#' @rdname dhpca
#' @export
dhpca.formula <- function(formula, data, rank = NULL, subset, # nolint: object_name_linter.
                          na.action, ...) { # nolint: object_name_linter.
  frame <- formula_frame(match.call(expand.dots = FALSE), parent.frame())
  fit <- dhpca.default(formula_matrix(frame, "data"), rank, ...)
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
  if (length(formula) != 2) abort("formula", "The formula must have no response: `~ a + b + c`.")
  data <- eval(call$data, env)
  if (is.matrix(data)) data <- as.data.frame(data)
  call <- call[c(1, match(c("subset", "na.action"), names(call), 0))]
  call[[1]] <- quote(stats::model.frame)
  # Rebuilt from its terms, so that `- a` takes the missing values of `a` away too.
  call$formula <- evaluate_formula(
    stats::formula(stats::terms(formula, data = data, simplify = TRUE))
  )
  call$data <- data
  evaluate_formula(eval(call, env))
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
