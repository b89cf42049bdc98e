# The `rows` of the user's data that go with a fit's scores; and if the data gives those very
# scores, what it `scored`. It has `changed` if it gives others, and has `n_others` rows besides.
fitted_rows <- function(fit, data) {
  scores <- fit_scores(fit)
  side <- if (fit$variables == "columns") 1 else 2
  count <- dim(data)[[side]]
  names <- dimnames(data)[[side]]
  by_label <- if (!anyDuplicated(names)) match(rownames(scores), names %||% seq_len(count))
  trusted <- complete_matches(
    if (has_real_names(fit, data, side)) by_label, if (count == nrow(scores)) seq_len(count),
    if (inherits(fit$na.action, "omit") && count == nrow(scores) + length(fit$na.action)) {
      unomitted_rows(fit)
    }
  )
  # Data that holds the variables can prove a match, and so make use of a guess.
  scored <- tryCatch(score_new_data(fit, data), dhpca_error = function(error) NULL)
  own <- scored$scores
  guesses <- if (!is.null(own)) c(trusted, complete_matches(by_label, match_scores(scores, own)))
  proved <- Find(function(rows) same_scores(scores, own[rows, , drop = FALSE]), guesses)
  if (is.null(proved) && length(trusted) == 0) {
    abort(
      "argument", "`data` has ", count, " rows, but there are ", nrow(scores), " scores. ",
      "Give the rows that were fitted, or score these as `newdata`."
    )
  }
  list(
    rows = proved %||% trusted[[1]], scored = if (!is.null(proved)) scored,
    changed = is.null(proved) && !is.null(scored), n_others = count - nrow(scores)
  )
}

# For each of `count` rows, its weight in the fit over the usual one. Only the `rows` of
# fitted_rows() have any.
weights_in_fit <- function(fit, rows, count) {
  rows <- used_rows(fit, rows)
  weights <- fit$weights %||% rep(1, length(rows))
  usual <- if (fit$diagnostics$frequencies) weights + (weights == 0) else mean(weights[weights > 0])
  replace(numeric(count), rows, weights / usual)
}

# With na.exclude the scores have rows that were not fitted.
used_rows <- function(fit, rows) {
  if (inherits(fit$na.action, "exclude")) rows[-fit$na.action] else rows
}

unomitted_rows <- function(fit) {
  omitted <- if (inherits(fit$na.action, "omit")) as.integer(fit$na.action)
  setdiff(seq_len(nrow(fit$x) + length(omitted)), omitted)
}

# On both sides. Automatic row numbers are not names, even once a formula has made text of them.
has_real_names <- function(fit, data, side) {
  numbered <- !is.null(fit$terms) && identical(rownames(fit$x), as.character(unomitted_rows(fit)))
  automatic <- side == 1 && is.data.frame(data) && .row_names_info(data) < 0
  !numbered && !automatic && !is.null(dimnames(data)[[side]])
}

complete_matches <- function(...) Filter(function(rows) length(rows) > 0 && !anyNA(rows), list(...))

score_tolerance <- function(scores) 1e-11 * max(abs(scores), na.rm = TRUE)

same_scores <- function(scores, own) {
  isTRUE(all(is.na(scores) | abs(scores - own) <= 1e3 * score_tolerance(scores)))
}

# For each score, the row of `own` that is nearest from above. Equal rows are used in turn.
match_scores <- function(scores, own) {
  sorted <- order(own[, 1], na.last = NA)
  first <- findInterval(scores[, 1] - score_tolerance(scores), own[sorted, 1])
  if (!anyNA(first)) sorted[first + stats::ave(first, first, FUN = seq_along)]
}

# `data` as an `input` of the fit's variables, with its `weights`, and whether it is the data that
# was `fitted`. If so it has the fitted rows, in their order, which are these `rows` of the
# `n_given`.
read_data <- function(fit, data) {
  input <- matching_input(fit, data)
  n_given <- input$view$n_obs
  aligned <- if (!is.null(fit$x) && (!is.null(fit$terms) || input$view$n_obs == nrow(fit$x))) {
    tryCatch(fitted_rows(fit, data), dhpca_error_argument = function(error) NULL)
  }
  if (is.null(aligned$scored)) {
    if (!is.null(fit$weights)) {
      inform(
        "new_rows", "`data` is not exactly what was fitted, so its rows are taken as new, and ",
        "without the fit's weights. Rounding on the way through a file is enough to cause that."
      )
    }
    return(list(input = input, fitted = FALSE, rows = seq_len(n_given), n_given = n_given))
  }
  rows <- used_rows(fit, aligned$rows)
  if (!identical(rows, seq_len(input$view$n_obs))) input <- subset_input(input, rows, TRUE)
  list(input = input, weights = fit$weights, fitted = TRUE, rows = rows, n_given = n_given)
}

# What prepare() gave the fit, from read_data(); NULL if that is other data. A fit to `covmat` or
# moments has no scores to tell by, so it is made again.
prepare_again <- function(fit, read, engine) {
  if (!read$fitted && !is.null(fit$x)) {
    return(NULL)
  }
  prepared <- prepare_alike(fit, read, engine)
  if (read$fitted || gives_same_fit(fit, prepared)) prepared
}

# Any rows, prepared as the fitted ones were.
prepare_alike <- function(fit, read, engine) {
  diagnostics <- fit$diagnostics
  how <- new_preparation(
    engine, "auto", if (diagnostics$settings$center_estimated) TRUE else unname(fit$center),
    if (diagnostics$scale_estimated) !fit$counts else unname(fit$scale), fit$variables,
    read$weights, fit$counts, if (diagnostics$frequencies) fit$n_obs, noise_pattern(fit),
    if (is_sparse(read$input$x)) read$input$unstored
  )
  suppressMessages(suppressWarnings(prepare(read$input$x, NULL, how), "dhpca_warning"))
}

# noise_correlation() of the rows from read_data(). Least squares misjudges a variable that is quiet
# or in small units, and its errors would pass for correlation. So the residuals are those of a
# likelihood fit, if these rows allow one.
noise_check <- function(fit, read, engine) {
  checked <- if (!method_of(fit$method)$likelihood) {
    tryCatch(dhpca_error = function(error) NULL, {
      prepared <- prepare_alike(fit, read, engine)
      settings <- revise(rough_settings(), searches = FALSE)
      refit(prepared, checking_method, check_rank(fit$rank, prepared$problem), settings)
    })
  }
  if (!identical(dim(checked$rotation), dim(fit$rotation))) checked <- fit
  dimnames(checked$rotation) <- dimnames(fit$rotation)
  noise_correlation(checked, read$input, read$weights, engine)
}
