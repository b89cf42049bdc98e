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
