# What 0.2.0 added to helper-release.R. fixtures/release-0.2.0.rds is the value of
# second_release_surface() under that release.

second_release_surface <- function() {
  objects <- quietly(c(release_objects(), second_release_objects()))
  fields <- c("rotation", "sdev", "noise_var", "center", "scale", "n_obs", "x")
  list(
    arguments = release_arguments(), shapes = lapply(objects, shape_of),
    values = c(
      lapply(objects[c("ml", "bartlett", "counts", "case_weights")], `[`, fields),
      objects[c("residuals", "slices")],
      list(rotated = objects$rotated[c("loadings", "x")], whole = objects$whole$factors)
    ),
    conditions = suppressMessages(second_release_conditions())
  )
}

second_release_objects <- function() {
  ml <- dhpca(attitude, 2, "ml", scale = TRUE)
  rotated <- dhpca_rotate(ml, "varimax", eps = 1e-14)
  separable <- dhpca(airquality[1:4], 1, "separable", scale = TRUE)
  whole <- dhpca_tensor(iris3, c(50, 2, 2))
  list(
    ml = ml, separable = separable, bartlett = dhpca(attitude, 2, scores = "bartlett"),
    counts = dhpca(occupationalStatus, 2, "svd", counts = TRUE),
    case_weights = dhpca(attitude, 2, weights = 1:30), rotated = rotated,
    rotated_tidy = generics::tidy(rotated), rotated_augment = generics::augment(rotated, attitude),
    separable_summary = summary(separable), residuals = residuals(ml, attitude),
    separable_augment = generics::augment(separable, airquality), prcomp = as_prcomp(ml),
    detectable = select_rank(attitude, rule = "detectable"), whole = whole,
    slices = predict(whole, mode = 3), tensor_tidy = generics::tidy(whole),
    separable_tensor = dhpca_tensor(replace(HairEyeColor, 3, NA), c(2, 2, 1), "separable"),
    weighted_moments = dhpca_moments(mtcars, weights = 1:32)
  )
}

second_release_conditions <- function() {
  apart <- as.matrix(mtcars)
  apart[1:16, 1:5] <- apart[17:32, 6:11] <- NA
  c(condition_classes("error", alist(
    weights = dhpca(mtcars, 1, weights = 1), counts = dhpca(-mtcars, 1, counts = TRUE),
    unsupported = deviance(dhpca(attitude, 1))
  )), condition_classes("warning", alist(
    unlinked = dhpca(apart, 1), identifier = dhpca(cbind(attitude, id = 1:30), 1)
  )), condition_classes("message", alist(
    dropped = dhpca(~., airquality[1:4], 1), single_variable = dhpca(state.x77, 1, "svd")
  )))
}
