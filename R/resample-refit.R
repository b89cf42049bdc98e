# Fits to resampled data, for comparisons and intervals: bootstrap samples, and draws from the
# model.

# A start for another fit, from this one; NULL if it would not serve.
nearby_fit <- function(fit) {
  nearby_start(unname(unclass(fit$loadings)), unname(fit$noise_var), fit$diagnostics$n_removed)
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

# A function that gives a new sample of the rows of `prepared`, as prepare() would.
row_sampler <- function(prepared) {
  frequency <- rep_len(prepared$problem$frequency, prepared$problem$view$n_obs)
  count <- round(sum(frequency))
  function() {
    drawn <- if (all(frequency == 1)) {
      tabulate(sample.int(count, replace = TRUE), count)
    } else {
      # A binomial draw for each row, which costs the same however many it stands for.
      drop(stats::rmultinom(1, min(count, .Machine$integer.max), frequency))
    }
    resample_problem(prepared, drawn / sum(drawn) * sum(frequency) / frequency)
  }
}

# The same by whole clusters. `cluster` numbers each row's, from 1.
cluster_sampler <- function(prepared, cluster) {
  count <- max(cluster)
  function() resample_problem(prepared, tabulate(sample.int(count, replace = TRUE), count)[cluster])
}

# The same for the Gaussian model. Bartlett's triangular factor stands in for the normal draws, so
# a sample has no more rows than there are variables and factors.
model_sampler <- function(fit, engine) {
  model <- fit_model(fit, engine)
  dof <- fit$n_obs - fit$diagnostics$settings$center_estimated
  n_columns <- fit$rank + nrow(fit$rotation)
  n_rows <- min(floor(dof), n_columns)
  check_memory(40 * n_rows * n_columns, "A sample from the model", "Give `data` to resample.")
  how <- new_preparation(
    engine, center = FALSE, scale = fit$diagnostics$scale_estimated, weights = rep(1, n_rows),
    n_obs = fit$n_obs, noise = noise_pattern(fit, model$unit / model$divisor)
  )
  function() {
    draws <- matrix(stats::rnorm(n_rows * n_columns), n_rows)
    first <- seq_len(n_rows)
    square <- draws[, first, drop = FALSE]
    draws[, first] <- square * upper.tri(square) + diag(
      sqrt(stats::rchisq(n_rows, dof + 1 - first)), n_rows
    )
    cells <- model_draws(model, draws)
    cells <- cells * sqrt(n_rows / fit$n_obs * (fit$n_obs - 1) / dof)
    prepare(cells, NULL, how)
  }
}

# Sums what `measure(replicate)` gives, a list of arrays, over fits to `replicates` samples. Returns
# the `means`, the `count` of those that were fitted, and the `failures`' messages.
sum_replicates <- function(fit, sample, measure, replicates, tick) {
  settings <- settings_of(fit)
  nearby <- nearby_fit(fit)
  sums <- NULL
  failures <- character()
  for (replicate in seq_len(replicates)) {
    tick()
    measured <- tryCatch(catch_memory({
      again <- refit(sample(), fit$method, fit$rank, settings, nearby)
      if (fit$converged && !again$converged && length(settings$iterations) == 0) {
        abort("computation", "The fit did not converge.")
      }
      rownames(again$rotation) <- rownames(again$loadings) <- rownames(fit$rotation)
      measure(again)
    }), dhpca_error = function(error) {
      if (inherits(error, "dhpca_error_memory")) stop(error) else conditionMessage(error)
    })
    if (is.character(measured)) {
      failures <- c(failures, measured)
    } else {
      sums <- if (is.null(sums)) measured else Map(`+`, sums, measured)
    }
  }
  count <- replicates - length(failures)
  report_failures(failures, count)
  list(means = lapply(sums, `/`, count), count = count, failures = failures)
}

report_failures <- function(failures, count) {
  if (length(failures) == 0) {
    return(invisible())
  }
  text <- paste0(
    length(failures), " of ", count + length(failures), " replicates failed, most often with: ",
    names(which.max(table(failures)))
  )
  if (count < 2) abort("intervals", text)
  warn_of(c(replicates = paste(text, "The intervals rest on the others, and may be too short.")))
}
