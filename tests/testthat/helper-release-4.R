# What 0.4.0 added to helper-release-3.R. fixtures/release-0.4.0.rds is the value of
# fourth_release_surface() under that release.

fourth_release_surface <- function() {
  objects <- quietly(c(
    release_objects(), second_release_objects(), third_release_objects(), saved_in_format_4(),
    list(control = dhpca_control())
  ))
  complete <- c("pairs", "pairs_ml", "found_pairs", "closed", "closed_ml", "shares", "counts_ml")
  fields <- c("rotation", "sdev", "noise_var", "correlated")
  list(
    arguments = release_arguments(),
    shapes = lapply(objects[!duplicated(names(objects))], shape_of),
    values = lapply(objects[complete], `[`, fields),
    conditions = suppressMessages(fourth_release_conditions())
  )
}

fourth_release_conditions <- function() {
  data <- format_4_data()
  weighted <- dhpca(data$open, 2, weights = 1:120)
  c(
    condition_classes("warning", alist(ignored = summary(weighted, data$open))),
    condition_classes("message", alist(
      closed = dhpca(data$closed, 2), correlated = dhpca(data$open, 2, correlated = "auto"),
      new_rows = logLik(weighted, data = round(data$open)),
      test = generics::glance(dhpca(data$holed, 2, "ml"))
    ))
  )
}

# Two factors, of which `a` and `b` share noise; the same centred, as shares and as counts; and with
# cells missing.
format_4_data <- function() {
  withr::local_seed(4)
  open <- matrix(rnorm(240), 120) %*% matrix(rnorm(32), 2) + rnorm(1920, sd = 0.5)
  open[, 1:2] <- open[, 1:2] + rnorm(120)
  colnames(open) <- letters[1:16]
  holes <- runif(1920) < 0.1 & row(open) > 40
  closed <- open - rowMeans(open)
  list(
    open = open, closed = closed, shares = proportions(open + 20, 1),
    counts = round(20 * exp(open / 4)), holed = replace(open, holes, NA),
    closed_holed = replace(closed, holes, NA)
  )
}

# fixtures/format-4/released.rds holds these `objects` as 0.4.0 saved them, and the `values` that it
# gave for the calls below.
saved_in_format_4 <- function() {
  data <- format_4_data()
  withr::local_seed(1)
  pair <- cbind("a", "b")
  pairs_ml <- dhpca(data$open, 2, "ml", correlated = pair)
  rotation <- dhpca_rotate(pairs_ml, "promax")
  list(
    pairs = dhpca(data$open, 2, correlated = pair), pairs_ml = pairs_ml,
    found_pairs = dhpca(data$open, 2, correlated = "auto"), closed = dhpca(data$closed, 2),
    closed_ml = dhpca(data$closed, 2, "ml"), shares = dhpca(data$shares, 2, "ml"),
    counts_ml = dhpca(data$counts, 2, "ml", counts = TRUE), holed = dhpca(data$holed, 2),
    holed_ml = dhpca(data$holed, 2, "ml", scale = TRUE),
    holed_separable = dhpca(data$holed, 2, "separable"),
    holed_pairs = dhpca(data$holed, 2, "ml", correlated = pair),
    holed_closed = dhpca(data$closed_holed, 2, "ml"),
    with_blank = dhpca(cbind(data$holed[, 1:3], dead = NA, data$holed[, -(1:3)]), 2),
    paired_rotation = rotation, paired_summary = summary(pairs_ml, data = data$open),
    rotated_intervals = confint(rotation, data = data$open, replicates = 5, clusters = 1:120 %/% 4),
    closed_form = confint(dhpca(data$open, 2)),
    paired_comparison = dhpca_compare(data$open, 1:2, "ml", correlated = pair),
    holed_tensor = dhpca_tensor(replace(iris3, 7, NA), c(3, 2, 2), "separable")
  )
}

values_of_format_4 <- function(objects) {
  data <- format_4_data()
  rows <- 36:47
  fits <- Filter(function(one) inherits(one, "dhpca"), objects)
  c(Map(fits, names(fits), f = function(fit, name) {
    x <- switch(
      name, closed = , closed_ml = , holed_closed = data$closed_holed, shares = data$shares,
      counts_ml = data$counts, data$holed
    )
    kinds <- c("projection", "regression", "bartlett")
    c(lapply(kinds, function(kind) predict(fit, x[rows, ], scores = kind, se.fit = TRUE)), list(
      predict(fit, x[rows, ], "signal", se.fit = TRUE), logLik(fit, data = x),
      fitted(fit, type = "precision")[1:3, ]
    ))
  }), list(
    predict(objects$paired_rotation, data$holed[rows, ]), fitted(objects$holed_tensor)[1:9],
    predict(objects$holed_tensor, iris3[1:3, , ]), as.data.frame(objects$rotated_intervals),
    as.list(objects$paired_comparison)$unexplained
  ))
}
