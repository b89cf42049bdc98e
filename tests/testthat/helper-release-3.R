# What 0.3.0 added to helper-release-2.R. fixtures/release-0.3.0.rds is the value of
# third_release_surface() under that release.

third_release_surface <- function() {
  objects <- quietly(third_release_objects())
  list(
    arguments = release_arguments(), shapes = lapply(objects, shape_of),
    values = objects[c("log_lik", "anova", "precision", "errors")],
    conditions = suppressMessages(third_release_conditions())
  )
}

third_release_objects <- function() {
  withr::local_seed(1)
  ml <- dhpca(attitude, 2, "ml", scale = TRUE)
  rotated <- dhpca_rotate(ml, "promax")
  comparison <- dhpca_compare(attitude, 1:2, "ml")
  intervals <- confint(rotated, data = attitude, replicates = 5)
  list(
    ml = ml, rotated = rotated, summary = summary(ml, data = attitude),
    glance = generics::glance(ml), log_lik = logLik(ml),
    anova = anova(dhpca(attitude, 1, "ml", scale = TRUE), ml)[c("npar", "logLik", "Chisq")],
    precision = fitted(ml, type = "precision"), errors = predict(ml, attitude, se.fit = TRUE),
    comparison = comparison, comparison_tidy = generics::tidy(comparison), intervals = intervals,
    intervals_tidy = generics::tidy(intervals),
    frequencies = dhpca(attitude, 2, weights = 1:30, n_obs = 465)
  )
}

third_release_conditions <- function() {
  withr::local_seed(1)
  wild <- standard(10)$x * rep(c(30, 1), c(2, 998))
  c(
    condition_classes("warning", alist(few_observations = dhpca(rbind(wild, wild / 30), 3, "ml"))),
    condition_classes("message", alist(noisy_rows = dhpca(two_way(row_noises$bad_rows)$x, 3)))
  )
}

# fixtures/release-4aeb2a5.rds is the value of this under that commit, the last release of 0.3.0.
last_third_release_surface <- function() {
  objects <- quietly(c(
    release_objects(), second_release_objects(), third_release_objects(), saved_in_format_3()
  ))
  scored <- c("deflated", "svd", "svd_bartlett", "weighted", "ml", "case_weights")
  list(
    arguments = release_arguments(),
    shapes = lapply(objects[!duplicated(names(objects))], shape_of),
    values = c(
      lapply(quietly(saved_in_format_3())[scored], `[`, c("x", "regression_scores", "noise_var")),
      list(comparison = as.list(objects$comparison)[c("r_squared", "std_error", "gain")])
    ),
    conditions = suppressMessages(third_release_conditions())
  )
}

# fixtures/format-3/released.rds holds these `objects` as that commit saved them, and the `values`
# that it gave for the calls below.
saved_in_format_3 <- function() {
  withr::local_seed(1)
  holed <- replace(as.matrix(attitude), c(3, 40, 41, 100, 170), NA)
  apart <- as.matrix(mtcars)
  apart[1:16, 1:5] <- apart[17:32, 6:11] <- NA
  ml <- dhpca(attitude, 2, "ml")
  list(
    deflated = dhpca(attitude, 2), svd = dhpca(attitude, 2, "svd", scale = TRUE),
    svd_bartlett = dhpca(attitude, 2, "svd", scores = "bartlett"),
    weighted = dhpca(attitude, 2, "weighted"), ml = ml, incomplete = dhpca(holed, 2, "ml"),
    incomplete_svd = dhpca(holed, 2, "svd"), separable = dhpca(holed, 1, "separable"),
    case_weights = dhpca(attitude, 2, weights = 1:30), formula = dhpca(~., attitude, 2),
    covmat = dhpca(covmat = cov.wt(attitude), rank = 2, method = "ml"),
    null_covmat = dhpca(attitude, 2, "ml", covmat = NULL),
    counts = dhpca(attitude, 1, "ml", counts = TRUE), oblique = dhpca_rotate(ml, "promax"),
    as_prcomp = as_prcomp(ml, attitude), unlinked = dhpca(apart, 1),
    saved_summary = summary(ml, data = attitude), saved_comparison = dhpca_compare(attitude, 1:2),
    saved_intervals = confint(ml, "sdev", replicates = 5), saved_rank = select_rank(attitude),
    saved_tensor = dhpca_tensor(HairEyeColor, c(2, 2, 1)), saved_moments = dhpca_moments(attitude),
    tensor_comparison = dhpca_compare(HairEyeColor, list(c(1, 1, 1)), "svd", folds = 8)
  )
}

values_of_saved <- function(objects) {
  holed <- replace(as.matrix(attitude), c(3, 40, 41, 100, 170), NA)
  fits <- Filter(function(one) inherits(one, "dhpca"), objects[names(objects) != "unlinked"])
  c(lapply(fits, function(fit) {
    x <- if (fit$counts) attitude else holed
    kinds <- c("projection", "regression", "bartlett")
    c(lapply(kinds, function(kind) head(predict(fit, x, scores = kind), 12)), list(
      head(predict(fit, x, "signal"), 3),
      if (fit$method != "svd") c(logLik(fit, data = x), fitted(fit, type = "precision")),
      if (fit$method != "svd") head(predict(fit, x, se.fit = TRUE)$se.fit, 12)
    ))
  }), list(
    predict(objects$oblique, holed), predict(objects$as_prcomp, attitude)[, 1:3],
    fitted(objects$saved_tensor), predict(objects$unlinked, mtcars)
  ))
}
