# Fits to resampled data, for comparisons and intervals.

# Under this share of noise a start saves nothing, as the strongest components must be found anew.
least_nearby_share <- 1e-8

# A start for another fit, from this one; NULL if it would not serve.
nearby_fit <- function(fit) {
  deviation <- variable_sd(fit)
  share <- unname(pmax(fit$noise_var, 0) / deviation^2)
  if (fit$diagnostics$n_removed == 0 && isTRUE(quick_median(share) > least_nearby_share)) {
    new_nearby(share, unname(unclass(fit$loadings) / deviation))
  }
}

# A "dhpca" object with no warning, and no scores unless its noise needs them.
refit <- function(prepared, name, rank, settings, nearby = NULL) {
  method <- method_of(name)
  if (!method$separable) prepared$origin["input"] <- list(NULL)
  run <- run_method(method, revise(prepared$problem, nearby = nearby), rank, settings)
  new_dhpca(run, prepared, name, method$scores, settings, NULL, NULL)
}

settings_of <- function(fit) {
  control <- c(fit$diagnostics$settings, safeguards = fit$diagnostics$safeguards)
  method_settings(method_of(fit$method), control)
}

# Two fits to the same data have loadings this close, over the largest.
same_fit_tolerance <- 1e-3

gives_same_fit <- function(fit, prepared) {
  if (isTRUE(abs(prepared$problem$n_obs - fit$n_obs) > 1 / 2) ||
    prepared$problem$n_vars != nrow(fit$rotation)) {
    return(FALSE)
  }
  again <- refit(prepared, fit$method, fit$rank, settings_of(fit))
  max(abs(abs(again$loadings) - abs(fit$loadings))) <= same_fit_tolerance * max(abs(fit$loadings))
}

# A function to call at each of `total` fits, which tells of progress.
new_counter <- function(engine, stage, total) {
  done <- 0
  function() {
    done <<- done + 1
    if (!is.null(engine$report)) engine$report(stage, c(done, total))
  }
}
