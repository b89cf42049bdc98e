# The paper's four estimators, which are settings of one loop. `refine` may improve the fit to
# what is left after the dominant components.
estimate_imputed <- function(problem, rank, settings, refine = function(fit, ...) fit) {
  stage <- impute_precisely(problem, rank, settings)
  if (settings$imputes && settings$safeguards) stage <- guard_stage(stage, rank, settings)
  fit <- stage$fit
  if (length(fit$values) > 0) fit <- refine(fit, stage$problem, settings)
  restore_dominant(fit, stage$problem, rank)
}
