#' Scores, the denoised signal and completed data
#'
#' Scores are coordinates on `rotation`, of the kind that [dhpca()] describes under
#' Scores. The signal is the scores times `t(rotation)`, back in the data's own
#' units, with the variables in the order of the fitted data. An observation with no cells gets
#' `NA`, and so does a variable that the fit left out as blank.
#'
#' `type = "completed"` returns `newdata` with each missing cell replaced by its conditional mean,
#' given the rest of its row. That uses a cell's correlated partners and the row's `obs_effects`,
#' which the signal does not. If a row lacks every variable that some effect acts on, their standard
#' errors are infinite. Observed cells, other columns and blank variables are left as they came.
#'
#' @param object A `"dhpca"` fit.
#' @param newdata A matrix, data frame or sparse `Matrix`, oriented as the fitted
#'   data was, or a numeric vector for one observation. Variables are matched by
#'   name if both sides have names, and otherwise by position. `NULL` means the
#'   fitted data.
#' @param type String: `"scores"`, `"signal"`, `"completed"`, or for a separable fit `"obs_noise"`.
#' @param ... Must be empty.
#' @param scores `NULL` for the fit's own kind, or a string as in [dhpca()]. A fit keeps only its
#'   own kind and the regression scores, so any other needs `newdata`.
#' @param se.fit Logical flag: give standard errors too? Those of scores take the fit as known.
#'   Those of the signal add the error of the means and loadings, which is large for a variable
#'   that was seldom observed. Those of completed cells add the cell's own noise, so they give
#'   intervals for the unseen value; an observed cell's is zero. After a fit with missing cells
#'   they need `newdata`.
#' @param cells `NULL`, or a matrix or data frame of two columns: the row and the column of each
#'   cell wanted, by position or name, as the data is oriented. For `"signal"` and `"completed"`.
#'   No dense matrix is made, so this serves ratings.
#' @param from_scores `NULL`, or a numeric matrix or data frame with a column for each component, or
#'   a vector for one observation. The result is the signal of those scores, so it takes the place
#'   of `newdata`. For counts it is that of an observation with the mean total.
#' @return With `se.fit`, a list of `fit` and `se.fit`, alike in shape. Otherwise: a matrix of
#'   scores, with a row for each observation; the signal, dense and oriented as the data; or the
#'   completed `newdata`, which is dense if it was sparse. With `cells`, a vector. For
#'   `"obs_noise"`, a vector of each observation's noise factor, where the fitted ones have mean 1.
#' @examples
#' fit <- dhpca(mtcars[1:28, ], 2, scale = TRUE)
#' predict(fit, mtcars[29:32, ])
#' predict(fit, type = "signal", from_scores = diag(fit$sdev))
#'
#' air <- log(airquality[1:4])
#' fit <- dhpca(air, 1, scale = TRUE)
#' round(exp(predict(fit, air, "completed")[4:6, ]))
#' predict(fit, air, "completed", cells = data.frame(5, c("Ozone", "Solar.R")), se.fit = TRUE)
#' @export
#' @importFrom stats predict
predict.dhpca <- function(object, newdata = NULL,
                          type = c("scores", "signal", "obs_noise", "completed"),
                          ..., scores = NULL, se.fit = FALSE, # nolint: object_name_linter.
                          cells = NULL, from_scores = NULL) {
  object <- migrate(object)
  check_dots_empty(..., .known = predict.dhpca)
  if (missing(type) && !is.null(from_scores)) type <- "signal"
  # A program may pass the first three, which were once all.
  if (identical(type, c("scores", "signal", "obs_noise"))) type <- "scores"
  type <- check_choice(type, "type", c("scores", "signal", "obs_noise", "completed"))
  check_flag(se.fit, "se.fit")
  if (!is.null(cells) && !type %in% c("signal", "completed")) {
    abort("argument", "`cells` goes with `type = \"signal\"` or `type = \"completed\"`.")
  }
  if (!is.null(from_scores)) {
    if (any(type != "signal", se.fit, !is.null(newdata), !is.null(scores))) {
      abort(
        "argument", "`from_scores` goes with `type = \"signal\"`, and without `newdata`, `scores` ",
        "or `se.fit`."
      )
    }
    object <- with_given_scores(object, from_scores)
  }
  predictor <- switch(type,
    completed = predict_completed,
    signal = predict_signal,
    predict_rows
  )
  result <- catch_memory(predictor(object, newdata, type, scores, se.fit, cells))
  if (se.fit) result else result$fit
}

# The fit as if these were the scores of its observations.
with_given_scores <- function(fit, scores) {
  if (is.numeric(scores) && is.null(dim(scores))) {
    scores <- if (fit$rank == 1) cbind(scores, deparse.level = 0) else t(scores)
  }
  scores <- dense_cells(as_input(scores, arg = "from_scores"))
  if (ncol(scores) != fit$rank || any(is.infinite(scores))) {
    abort("argument", "`from_scores` must have ", count_of(fit$rank, "column"), ", and no Inf.")
  }
  names <- if (!is.null(colnames(scores))) sub("^[.]fitted", "", colnames(scores))
  if (any(grepl("^Factor[0-9]+$", names))) {
    abort(
      "argument", "`from_scores` has rotated factors, not components. Their signal, in the fit's ",
      "centred and scaled units, is `scores %*% t(rotated$loadings)`."
    )
  }
  at <- name_order(names, colnames(fit$rotation), "from_scores", fit$rank)
  scores <- scores[, at, drop = FALSE]
  revise(fit, x = scores + 0, size = NULL, diagnostics = revise(fit$diagnostics, seen_sets = NULL))
}

# Each of these gives a list of `fit`, and if there are to be `errors`, of `se.fit`.
predict_rows <- function(fit, newdata, type, scores, errors, cells) {
  scored <- scored_rows(fit, newdata, scores)
  value <- scored$scores
  if (type == "obs_noise") value <- check_obs_noise(fit, scored$obs_noise %||% numeric())
  if (!errors) {
    return(list(fit = value))
  }
  if (type == "obs_noise") abort("argument", "`se.fit` is for scores and cells.")
  with_score_errors(value, fit, scored, check_scores(scores, fit$scores))
}

predict_signal <- function(fit, newdata, type, scores, errors, cells) {
  scored <- scored_rows(fit, newdata, scores)
  kind <- check_scores(scores, fit$scores)
  if (!is.null(cells)) {
    cells <- read_cells(cells, fit, newdata)
    return(list(
      fit = signal_from_scores(fit, scored, cells),
      se.fit = if (errors && length(cells$obs) > 0) {
        signal_errors(fit, scored, kind, cells)
      } else {
        numeric()
      }
    ))
  }
  result <- list(fit = signal_from_scores(fit, scored))
  if (errors) result$se.fit <- result$fit
  if (errors && length(result$fit) > 0) {
    check_memory(40 * length(result$fit), "The standard errors", "Ask for some, with `cells`.")
    found <- signal_errors(fit, scored, kind)
    result$se.fit[] <- if (fit$variables == "columns") found else t(found)
  }
  lapply(result, with_blank_variables, fit, newdata)
}

predict_completed <- function(fit, newdata, type, scores, errors, cells) {
  if (is.null(newdata)) {
    abort("argument", "A fit holds no data. Give it, as in `predict(fit, x, \"completed\")`.")
  }
  if (!is.null(scores)) abort("argument", "`scores` has no bearing on `type = \"completed\"`.")
  if (!is.null(cells)) {
    return(completed_cells(fit, newdata, read_cells(cells, fit, newdata)))
  }
  completed <- completed_data(fit, newdata)
  list(fit = completed$fit, se.fit = if (errors) completed$errors())
}

#' The fitted signal, covariance or precision
#'
#' The model's covariance is that of the signal plus a diagonal of noise. A noise variance of
#' zero is raised to a small floor, as in scoring, so that the covariance and its inverse are
#' positive definite for every method. A constant variable has zero covariance, and no precision.
#' For `"svd"` the model is that of probabilistic PCA, whose noise is equal. With `obs_effects`
#' the covariance is that of the rows without them. It is singular, and the precision is a
#' generalised inverse of it.
#'
#' @param object A fit from [dhpca()] or [dhpca_rotate()].
#' @param ... Must be empty.
#' @param type String: `"signal"`, as from [predict.dhpca()]; `"covariance"`; `"correlation"`; or
#'   `"precision"`, the inverse of the covariance.
#' @return A dense matrix in the data's own units, whatever the `scale`. For counts, the
#'   covariance is that of an observation with the mean total.
#' @examples
#' fit <- dhpca(diff(log(EuStockMarkets)), 1, "ml")
#' round(fitted(fit, type = "correlation"), 2)
#'
#' # The portfolio of least variance.
#' proportions(rowSums(fitted(fit, type = "precision")))
#' @export
#' @importFrom stats fitted
fitted.dhpca <- function(object, ...,
                         type = c("signal", "covariance", "correlation", "precision")) {
  object <- migrate(object)
  check_dots_empty(..., .known = fitted.dhpca)
  type <- check_choice(type, "type", c("signal", covariance_types))
  if (type == "signal") {
    return(predict.dhpca(object, type = "signal"))
  }
  engine <- local_engine()
  catch_memory(fitted_covariance(object, type, engine))
}

#' @export
predict.dhpca_prcomp <- function(object, newdata = NULL, ..., scores = NULL) {
  fit <- migrate(object$fit)
  check_dots_empty(..., .known = predict.dhpca_prcomp)
  scored <- scored_rows(fit, newdata, scores)
  # One saved by 0.2.0 has no axis for what is left of a row.
  if (sum(object$rotation[, -seq_len(fit$rank)]^2) == 0) {
    return(pad_components(scored$scores, ncol(object$rotation)))
  }
  if (is.null(newdata) && is.null(scores)) {
    return(object$x)
  }
  padded_scores(fit, scored, ncol(object$rotation))
}

# The `cells` of read_cells(); or all, oriented as the data.
signal_from_scores <- function(fit, scored, cells = NULL) {
  scores <- scored$scores
  unlinked <- unlinked_products(fit, scored)
  of_rows <- cbind(scores, unlinked$factors, rep(1, nrow(scores))) * (scored$size %||% 1)
  divisors <- scale_divisors(fit$scale, nrow(fit$rotation))
  of_variables <- cbind(cbind(fit$rotation, -unlinked$loadings) * divisors, unname(fit$center))
  engine <- local_engine()
  if (!is.null(cells)) {
    return(some_products(of_rows, of_variables, cells, engine))
  }
  check_memory(
    8 * nrow(scores) * nrow(fit$rotation), "The signal as a dense matrix",
    "Ask for some `cells` or fewer observations, or work with the scores and `rotation`."
  )
  sides <- list(of_rows, of_variables)[if (fit$variables == "columns") 1:2 else 2:1]
  signal <- thin_product(sides[[1]], t(sides[[2]]), engine)
  is_named <- !is.null(c(rownames(scores), rownames(fit$rotation)))
  dimnames(signal) <- if (is_named) lapply(sides, rownames)
  signal
}

#' Residuals
#'
#' The data less its signal and any `obs_effects`, or its correlations less the model's, for fitted
#' or new observations. A fit holds no data, so you must give it.
#'
#' A standardised residual is a cell less its prediction from the rest of its row, over the standard
#' deviation of that difference under the model. It is standard normal if the model holds.
#'
#' With missing cells, the observed correlations are those of the saturated full-information
#' fit, as in lavaan. If the rows are too few for that, each pair's comes from the rows that have
#' both. A pair that is never observed together, or a constant variable, gets `NA`.
#'
#' @param object A fit from [dhpca()], [dhpca_rotate()] or [dhpca_tensor()].
#' @param data Data as for `newdata` in [predict.dhpca()]; for a tensor, the fitted
#'   array. For correlations it may also be a covariance matrix as for `covmat` in [dhpca()], or
#'   moments from [dhpca_moments()].
#' @param ... Must be empty.
#' @param type String: `"response"`, `"correlation"`, or `"standardised"`, which has no units.
#' @return A dense matrix of the fit's variables, or an array, oriented as the data.
#'   `"response"` is in the data's units. A missing cell has a missing residual. For
#'   `"correlation"`, a symmetric matrix with a zero diagonal.
#' @seealso [augment.dhpca()] for one distance for each observation.
#' @examples
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' round(residuals(fit, mtcars)[1:3, ], 1)
#' round(residuals(fit, mtcars, type = "correlation"), 2)
#' @export
#' @importFrom stats residuals
residuals.dhpca <- function(object, data, ...,
                            type = c("response", "correlation", "standardised")) {
  object <- migrate(object)
  check_dots_empty(..., .known = residuals.dhpca)
  if (missing(data)) refuse_no_data()
  # A program may pass the first two, which were once all.
  if (identical(type, c("response", "correlation"))) type <- "response"
  if (identical(type, "standardized")) type <- "standardised"
  type <- check_choice(type, "type", eval(formals()$type))
  catch_memory(if (type == "correlation") {
    correlation_residuals(object, data)
  } else {
    with_blank_variables(cell_residuals(object, matching_input(object, data), type), object, data)
  })
}

cell_residuals <- function(fit, input, type) {
  check_memory(
    48 * prod(dim(input$x)), "The residuals", "Give fewer observations, or predict some `cells`."
  )
  scored <- score_matched(fit, input, fit$scores)
  residuals <- signal_from_scores(fit, scored)
  if (type == "response" || length(residuals) == 0) {
    residuals[] <- as.vector(as.matrix(spelled_out(input)$x)) - residuals
    return(without_effects(residuals, fit))
  }
  engine <- local_engine()
  cells <- standardised_rows(fit, scored, engine)$cells(seq_len(input$view$n_obs))
  replace(residuals, TRUE, if (fit$variables == "rows") t(cells) else cells)
}

# Dense `residuals`, oriented as the data, less what the fit's effects explain of each row.
without_effects <- function(residuals, fit) {
  if (is.null(fit$obs_effects) || fit$counts || length(residuals) == 0) {
    return(residuals)
  }
  engine <- local_engine()
  input <- as_input(residuals, fit$variables)
  cells <- dense_cells(remove_effects(input, holes_of(input, engine), fit_closure(fit), 0, engine))
  if (fit$variables == "rows") t(cells) else cells
}

correlation_residuals <- function(fit, data) {
  n_vars <- nrow(fit$rotation)
  engine <- local_engine()
  covariance <- given_covariance(data)
  read <- if (is.null(covariance)) read_data(fit, data)
  is_incomplete <- anyNA(read$input$x) || isTRUE(read$input$view$stored_only)
  n_rows <- if (is_incomplete) read$input$view$n_obs else 0
  check_memory(
    64 * n_vars * (n_vars + n_rows), paste("The correlations of", count_of(n_vars, "variable")),
    "`summary(fit, data = x)` names the pairs that stand out."
  )
  observed <- if (is.null(covariance)) {
    check_size(read$input$view$n_obs, n_vars)
    observed_correlation(fit, read$input, read$weights, engine)
  } else {
    at <- match_variables(fit, colnames(covariance), ncol(covariance))
    correlation_of(covariance[at, at, drop = FALSE])
  }
  residual_correlation(fit, observed, engine)
}

# The matrix, up to its variables' units, if `data` is moments or a covariance; otherwise NULL.
given_covariance <- function(data) {
  if (inherits(data, "dhpca_moments")) {
    return(migrate_moments(data)$crossprod)
  }
  listed <- inherits(data, "list") && !is.null(data[["cov"]])
  if (listed) data <- data[["cov"]]
  if (is_foreign_sparse(data)) data <- as_input(data, arg = "data")$x
  square <- length(dim(data)) == 2 && nrow(data) == ncol(data)
  if (listed || square && is_symmetric(if (inherits(data, "Matrix")) data else as.matrix(data))) {
    check_covmat(as.matrix(as_input(data, arg = "data")$x), quiet_engine())
  }
}

#' @rdname residuals.dhpca
#' @export
residuals.dhpca_rotated <- function(object, data, ...) {
  residuals.dhpca(migrate(object)$fit, data, ...)
}

#' @rdname residuals.dhpca
#' @param mode For a tensor, `NULL` or the number or name of the mode along which `data` has new
#'   slices; see [predict.dhpca_tensor()]. With `NULL`, `data` is the fitted array unless its
#'   samples differ in number or in name. The samples are the centred mode, or else the first.
#' @export
residuals.dhpca_tensor <- function(object, data, ..., mode = NULL) {
  object <- migrate(object)
  check_dots_empty(..., .known = residuals.dhpca_tensor)
  if (missing(data)) refuse_no_data()
  data <- tensor_cells(data)
  labels <- mode_labels(object$dim, object$dimnames)
  mode <- if (is.null(mode)) mode_of_new_slices(object, data) else check_mode(mode, "mode", labels)
  catch_memory(if (mode > 0) {
    -predict_slices(object, data, mode, "signal", "data") + as.vector(data)
  } else {
    -fitted.dhpca_tensor(object) + data[as.vector(matching_places(object, data, mode, "data"))]
  })
}

refuse_no_data <- function() {
  abort("argument", "A fit holds no data. Give it, as in `residuals(fit, data)`.")
}
