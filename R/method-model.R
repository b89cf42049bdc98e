#' The likelihood of a fit, and tests
#'
#' `logLik()` is the Gaussian log-likelihood of the observed cells, in the data's units, so
#' [AIC()] and [BIC()] work. As in lavaan, variances have divisor `n` here. The parameters
#' counted are the loadings, the noise variances and any means that were estimated from rows.
#' For `"svd"` the model is that of probabilistic PCA, with one noise variance.
#'
#' `anova()` compares `"ml"` fits of different rank to the same data. A factor that is absent
#' is fitted to the largest eigenvalue of the noise, so `Chisq` is not chi-squared on `Df`. The
#' p-value comes from an approximation to its own law, and draws no random numbers. A fit is
#' tested against the one before only if it has all of that one's `correlated` pairs, and its
#' likelihood is not lower. There is no test if a component rests on exact copies or sums of
#' variables, as the likelihood is then unbounded.
#' The test of one fit and its fit indices are in [summary.dhpca()] and [glance.dhpca()].
#'
#' A separable fit's likelihood gives every observation the mean noise. Counts are taken to
#' have a mean and a covariance in proportion to their total. With `obs_effects` it is the
#' likelihood of the contrasts that they leave, as in REML. For one effect those are all the
#' variables but the last, once the effect is removed.
#'
#' @param object A fit from [dhpca()] or [dhpca_rotate()].
#' @param ... For `anova()`, further fits. Otherwise it must be empty.
#' @param data `NULL`, or data as for `newdata` in [predict.dhpca()]: the fitted rows, or new
#'   ones. An `"ml"` fit knows its own likelihood, and any other needs the data.
#' @param test String: `"Chisq"` or `"LRT"`, which are the same test.
#' @return A `"logLik"` object, or an `"anova"` table.
#' @examples
#' fits <- lapply(1:3, function(rank) dhpca(mtcars, rank, "ml"))
#' sapply(fits, BIC)
#' anova(fits[[1]], fits[[2]], fits[[3]])
#' logLik(dhpca(mtcars[1:24, ], 2, scale = TRUE), data = mtcars[25:32, ])
#' @export
#' @importFrom stats logLik
logLik.dhpca <- function(object, ..., data = NULL) {
  fit <- migrate(object)
  check_dots_empty(..., .known = logLik.dhpca)
  if (!is.null(data)) {
    return(catch_memory(data_log_lik(fit, read_data(fit, data))))
  }
  if (is.na(fit$n_obs)) abort("argument", "A likelihood needs the sample size. Refit with `n_obs`.")
  new_log_lik(fit = fit, known_log_lik(fit) %||% abort(
    "argument", "This fit does not hold its likelihood. Give the data, as in ",
    "`logLik(fit, data = x)`."
  ))
}

#' @rdname logLik.dhpca
#' @export
logLik.dhpca_rotated <- function(object, ...) logLik.dhpca(migrate(object)$fit, ...)

data_log_lik <- function(fit, read) {
  input <- read$input
  check_size(input$view$n_obs, input$view$n_vars)
  engine <- local_engine()
  rows_likelihood(fit, input, holes_to_score(fit, input, engine), read$weights, engine)$log_lik
}

# Tolerances and the noise floor can leave a likelihood ratio this far under zero.
ratio_slack <- 1

#' @rdname logLik.dhpca
#' @export
#' @importFrom stats anova
anova.dhpca <- function(object, ..., test = "Chisq") {
  check_choice(test, "test", c("Chisq", "LRT"))
  fits <- lapply(list(object, ...), function(fit) {
    check_fit(if (inherits(fit, "dhpca_rotated")) migrate(fit)$fit else fit)
  })
  if (length(fits) < 2) {
    abort("argument", "Give two or more fits. For the test of one, use `summary(fit)`.")
  }
  if (!all(vapply(fits, function(fit) method_of(fit$method)$maximises, NA))) {
    abort("argument", "`anova()` compares `\"ml\"` fits. For other methods, use `dhpca_compare()`.")
  }
  if (!all(vapply(fits, has_same_data, NA, fits[[1]]))) {
    abort("argument", "These fits are to different data, so their likelihoods cannot be compared.")
  }
  n_pairs <- vapply(fits, function(fit) nrow(fit$correlated), 0)
  fits <- fits[order(vapply(fits, function(fit) fit$rank, 0), n_pairs)]
  # Fits to the rows and to their covariance differ only in whether they count the means.
  counts <- vapply(fits, count_parameters, c(covariance = 0, means = 0))
  npar <- counts["covariance", ] + max(counts["means", ])
  log_liks <- Map(function(fit, df) structure(logLik.dhpca(fit), df = df), fits, npar)
  table <- data.frame(
    rank = vapply(fits, function(fit) fit$rank, 0), npar = npar,
    AIC = vapply(log_liks, stats::AIC, 0), BIC = vapply(log_liks, stats::BIC, 0),
    logLik = vapply(log_liks, as.double, 0)
  )
  nested <- c(FALSE, mapply(is_nested, fits[-length(fits)], fits[-1]))
  ratios <- c(NA, 2 * diff(table$logLik))
  fell <- nested & ratios < -ratio_slack
  table$Chisq <- ifelse(nested & !fell, pmax(ratios, 0), NA_real_)
  table$Df <- c(NA, diff(table$npar))
  table$`Pr(>Chisq)` <- NA_real_
  reason <- reason_against_ratios(fits)
  for (k in which(table$Df > 0 & !is.na(table$Chisq) & is.null(reason))) {
    table$`Pr(>Chisq)`[[k]] <- rank_p_value(table$Chisq[[k]], fits[[k - 1]], fits[[k]])
  }
  notes <- c(
    if (!is.null(reason)) paste0("There is no p-value: ", reason, "."),
    if (any(fell)) {
      "A fit with a lower likelihood than the one before has missed its maximum, and has no test."
    },
    if (!all(nested[-1])) {
      "A fit that lacks some pairs of the one before has no test. Compare those by AIC or BIC."
    },
    if (mean_seen(fits[[1]]) < least_rows_per_variable * model_dimension(fits[[1]])) {
      "With so few rows for each variable, the p-values are only rough."
    },
    explain_skewed(fits[[1]]), explain_long_tails(fits[[1]], max(table$Df, 1, na.rm = TRUE)),
    explain_serial(fits[[1]], NULL, "and tests reject too often.")
  )
  if (length(notes) > 0) inform("test", paste(notes, collapse = "\n"))
  structure(table, class = c("anova", "data.frame"), heading = c(
    "Likelihood-ratio tests of each rank against the one before.",
    "Between ranks they allow for the largest eigenvalues of the noise, so are not chi-squared.",
    strwrap(notes), ""
  ))
}

#' @rdname logLik.dhpca
#' @export
anova.dhpca_rotated <- function(object, ...) anova.dhpca(object, ...)

# NULL if the likelihood ratios of these fits can be tested.
reason_against_ratios <- function(fits) {
  if (any(vapply(fits, function(fit) fit$diagnostics$smoothed, NA))) {
    smoothed_reason
  } else if (any(vapply(fits, function(fit) isTRUE(fit$diagnostics$likelihood$unbounded), NA))) {
    "a variable is a copy or a sum of others, so the likelihood has no maximum. Drop that variable"
  }
}

# A fit saved in format 2 has no signature. Its variances are the data's, to its tolerance.
has_same_data <- function(fit, other) {
  signatures <- lapply(list(fit, other), function(one) one$diagnostics$likelihood$signature)
  moments <- lapply(list(fit, other), function(one) {
    deviations <- variable_sd(one) * scale_divisors(one$scale, nrow(one$rotation))
    c(one$n_obs, one$n_missing, sort(unname(deviations)))
  })
  if (is.na(fit$n_obs)) logLik.dhpca(fit)
  if (all(lengths(signatures) > 0)) {
    same_dimension <- model_dimension(fit) == model_dimension(other)
    return(same_dimension && same_signature(signatures[[1]], signatures[[2]]))
  }
  length(moments[[1]]) == length(moments[[2]]) &&
    all(abs(moments[[1]] - moments[[2]]) <= same_fit_tolerance * moments[[1]])
}

# The `statistics` of fit_indices(), from what the fit knows and from read_data() if that is not
# NULL, and `notes` on a test that is lacking or in doubt.
model_statistics <- function(fit, read, budget = Inf) {
  log_lik <- if (!is.null(known_log_lik(fit))) logLik.dhpca(fit)
  terms <- fit$diagnostics$likelihood$test
  engine <- local_engine()
  prepared <- if (!is.null(read)) prepare_again(fit, read, engine)
  if (!is.null(read)) {
    if (is.null(prepared) || !is.null(fit$x)) log_lik <- data_log_lik(fit, read)
    terms <- if (!is.null(prepared)) terms %||% data_test_terms(fit, prepared, budget)
  }
  slow <- identical(terms, "slow")
  statistics <- fit_indices(fit, log_lik, if (!slow) terms)
  data <- if (is.null(read)) "none" else if (is.null(prepared)) "other" else "fitted"
  tested <- !is.na(statistics$p.value)
  list(statistics = statistics, notes = as.character(c(
    if (tested) explain_doubtful_test(fit, terms, statistics) else explain_no_test(fit, data, slow),
    if (tested || data == "fitted") explain_serial(fit, prepared, "and tests reject too often.")
  )))
}
