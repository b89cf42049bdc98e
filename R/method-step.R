# nolint start: object_name_linter.

#' @exportS3Method recipes::prep
prep.step_dhpca <- function(x, training, info = NULL, ...) {
  columns <- recipes::recipes_eval_select(x$terms, training, info)
  weights <- recipes::get_case_weights(info, training)
  weighted <- recipes::are_weights_used(weights, unsupervised = TRUE)
  fit <- NULL
  if (x$num_comp > 0 && length(columns) > 0) {
    fit_at <- function(rank) {
      do.call(dhpca, c(x$options, list(
        x = training[columns], rank = rank, method = x$method, correlated = x$correlated,
        obs_effects = x$obs_effects, weights = if (isTRUE(weighted)) weights
      )))
    }
    fit <- in_step_terms(tryCatch(
      fit_at(x$num_comp), dhpca_error_rank = function(error) fit_at(error$largest %||% stop(error))
    ))
    x$num_comp <- fit$rank
    fit[c("x", "regression_scores", "weights", "size")] <- list(NULL)
  }
  revise(x, trained = TRUE, res = fit, columns = columns, case_weights = weighted)
}

# Advice on the arguments of dhpca() is reworded for those of the step.
in_step_terms <- function(code) {
  reworded <- function(signal, muffle) {
    function(condition) {
      text <- gsub("`rank(`| =)", "`num_comp\\1", conditionMessage(condition))
      condition$message <- gsub("`((scale|control) = [^`]*)`", "`options = list(\\1)`", text)
      signal(condition)
      invokeRestart(muffle)
    }
  }
  withCallingHandlers(
    code, dhpca_error = reworded(stop), dhpca_warning = reworded(warning, "muffleWarning"),
    dhpca_message = reworded(message, "muffleMessage")
  )
}

#' @exportS3Method recipes::bake
bake.step_dhpca <- function(object, new_data, ...) {
  if (is.null(object$res)) {
    return(new_data)
  }
  scores <- predict.dhpca(object$res, new_data)
  names <- recipes::names0(ncol(scores), object$prefix)
  if (!object$keep_original_cols) new_data <- new_data[!names(new_data) %in% object$columns]
  clashing <- which(names %in% names(new_data))
  if (length(clashing) > 0) {
    abort("variables", "The data has ", list_names(clashing, names), " already. Change `prefix`.")
  }
  new_data[names] <- lapply(seq_along(names), function(k) unname(scores[, k]))
  new_data
}

#' @export
print.step_dhpca <- function(x, width = max(20, getOption("width") - 29), ...) {
  recipes::print_step(
    x$columns, x$terms, x$trained, "dhpca extraction with ", width, case_weights = x$case_weights
  )
  invisible(x)
}

#' @rdname step_dhpca
#' @param x A `"step_dhpca"` object.
#' @param type String: `"coef"` or `"variance"`.
#' @exportS3Method generics::tidy
tidy.step_dhpca <- function(x, type = c("coef", "variance"), ...) {
  type <- check_choice(type, "type", c("coef", "variance"))
  warn_of_dots(..., .known = tidy.step_dhpca)
  fit <- if (!is.null(x$res)) migrate(x$res)
  table <- if (is.null(fit)) {
    terms <- if (x$trained) unname(x$columns) else recipes::sel2char(x$terms)
    none <- rep(NA, length(terms))
    data.frame(terms = terms, value = as.double(none), component = as.character(none))
  } else if (type == "coef") {
    data.frame(
      terms = rownames(fit$rotation), value = as.vector(fit$rotation),
      component = colnames(fit$rotation)[col(fit$rotation)]
    )
  } else {
    kinds <- paste0(c("", "cumulative "), rep(c("variance", "percent variance"), each = 2))
    percent <- 100 * signal_shares(fit)
    data.frame(
      terms = rep(kinds, each = fit$rank),
      value = c(fit$sdev^2, cumsum(fit$sdev^2), percent, cumsum(percent)),
      component = seq_len(fit$rank)
    )
  }
  as_tidy(cbind(table, id = rep(x$id, nrow(table))))
}

#' @exportS3Method generics::tunable
tunable.step_dhpca <- function(x, ...) {
  tibble::tibble(
    name = "num_comp", call_info = list(list(pkg = "dials", fun = "num_comp", range = c(1L, 4L))),
    source = "recipe", component = "step_dhpca", component_id = x$id
  )
}

#' @exportS3Method generics::required_pkgs
required_pkgs.step_dhpca <- function(x, ...) "dhpca"

# nolint end
