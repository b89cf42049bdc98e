# The paper's four estimators, which are settings of one loop. `refine` may improve the fit to
# what is left after the dominant components.
estimate_imputed <- function(problem, rank, settings, refine = function(fit, ...) fit) {
  stage <- impute_precisely(problem, rank, settings)
  fit <- stage$fit
  if (length(fit$values) > 0) {
    if (settings$imputes && settings$safeguards) {
      fit <- guard_concentrated_fit(fit, stage$problem, settings)
    }
    fit <- refine(fit, stage$problem, settings)
  }
  restore_dominant(fit, stage$problem, rank)
}
