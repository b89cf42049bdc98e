#' @rdname dhpca_rotate
#' @param x,object A `"dhpca_rotated"` object.
#' @param digits Whole number of decimals.
#' @param cutoff Number: smaller loadings are left blank.
#' @param sort Logical flag: group the variables by factor?
#' @export
print.dhpca_rotated <- function(x, digits = 2, cutoff = 0.3, sort = TRUE, ...) {
  rotated <- migrate(x)
  say(describe_fit(rotated$fit))
  print_rotation(rotated, digits, cutoff, sort)
  for (line in describe_doubts(rotated$fit)) say(line)
  invisible(x)
}

#' @rdname dhpca_rotate
#' @param newdata,se.fit As in [predict.dhpca()].
#' @param scores `NULL` for the object's own kind, `"regression"` or `"bartlett"`.
#' @export
predict.dhpca_rotated <- function(object, newdata = NULL, ..., scores = NULL,
                                  se.fit = FALSE) { # nolint: object_name_linter.
  object <- migrate(object)
  fit <- object$fit
  check_dots_empty(..., .known = predict.dhpca_rotated)
  kind <- check_choice(scores %||% object$scores, "scores", c("regression", "bartlett"))
  scored <- scored_rows(fit, newdata, kind)
  value <- factor_scores(scored$scores, fit, object$transform)
  if (!check_flag(se.fit, "se.fit")) {
    return(value)
  }
  turn <- factor_scores(diag(fit$rank), fit, object$transform)
  catch_memory(with_score_errors(value, fit, scored, kind, turn))
}

#' @rdname dhpca_rotate
#' @param evaluate Logical flag: `FALSE` gives the new call, and does not run it.
#' @export
#' @importFrom stats update
update.dhpca_rotated <- function(object, ..., evaluate = TRUE) {
  object <- migrate(object)
  check_flag(evaluate, "evaluate")
  changes <- match.call(expand.dots = FALSE)$...
  refits <- (names(changes) %||% character(length(changes))) %in%
    c("", "formula.", names(formals(dhpca.default)), names(formals(dhpca.formula)))
  given <- lapply(changes[!refits], eval, parent.frame())
  fit <- check_fit(given[["fit"]] %||% object$fit)
  if (any(refits) || !evaluate) {
    refit <- c(list(fit), changes[refits], evaluate = evaluate)
    fit <- do.call(stats::update, refit, envir = parent.frame())
  }
  # Another criterion takes other arguments.
  kept <- if (is.null(given[["rotation"]])) c(list(rotation = object$rotation), object$arguments)
  arguments <- c(list(fit = fit), given[names(given) != "fit"], kept)
  arguments <- arguments[!duplicated(names(arguments), incomparables = "")]
  arguments <- Filter(Negate(is.null), arguments)
  if (evaluate) do.call(dhpca_rotate, arguments) else as.call(c(quote(dhpca_rotate), arguments))
}

#' @rdname fitted.dhpca
#' @export
fitted.dhpca_rotated <- function(object, ...) fitted.dhpca(migrate(object)$fit, ...)

#' @rdname dhpca_rotate
#' @export
summary.dhpca_rotated <- function(object, ...) {
  rotated <- migrate(object)
  summary <- summary.dhpca(rotated$fit, ...)
  revise(summary, rotated = revise(rotated, x = NULL, fit = summary$fit))
}

#' @rdname dhpca_rotate
#' @exportS3Method generics::glance
glance.dhpca_rotated <- function(x, ...) { # nolint: object_name_linter.
  glance.dhpca(migrate(x)$fit, ...)
}

#' @rdname dhpca_rotate
#' @param data As in [tidy.dhpca()].
#' @exportS3Method generics::augment
augment.dhpca_rotated <- function(x, data = NULL, newdata = NULL, # nolint: object_name_linter.
                                  ...) {
  x <- opened(x, ...)
  table <- augment.dhpca(x$fit, data, newdata)
  scores <- unname(predict.dhpca_rotated(x, newdata))
  added <- paste0(".fitted", colnames(x$loadings))
  table <- table[!names(table) %in% added]
  at <- match(paste0(".fitted", colnames(x$fit$rotation)), names(table))
  table[at] <- as.data.frame(scores)
  stats::setNames(table, replace(names(table), at, added))
}

#' @rdname dhpca_rotate
#' @param matrix String: `"loadings"` or `"scores"`.
#' @exportS3Method generics::tidy
tidy.dhpca_rotated <- function(x, matrix = c("loadings", "scores"), # nolint: object_name_linter.
                               ...) {
  x <- opened(x, ...)
  as_tidy(switch(check_choice(matrix, "matrix", c("loadings", "scores")),
    loadings = long_format(unclass(x$loadings), "column", "factor"),
    scores = long_format(predict.dhpca_rotated(x), "row", "factor")
  ))
}
