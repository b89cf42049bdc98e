# What a program written against a release can rely on. fixtures/release-0.1.0.rds is the
# value of release_surface() under that release; test-dhpca-release.R compares with it.

release_surface <- function() {
  objects <- suppressMessages(release_objects())
  list(
    arguments = release_arguments(), shapes = lapply(objects, shape_of),
    values = release_values(objects), conditions = suppressMessages(release_conditions())
  )
}

# The argument names of every export and every registered method.
release_arguments <- function() {
  namespace <- asNamespace("dhpca")
  methods <- getNamespaceInfo(namespace, "S3methods")
  names <- sort(c(getNamespaceExports(namespace), paste0(methods[, 1], ".", methods[, 2])))
  sapply(names, function(name) names(formals(namespace[[name]])), simplify = FALSE)
}

# The class of an object and of each named part, by path.
shape_of <- function(x, path = "object") {
  # Intervals in closed form may have a class before "list".
  if (identical(class(x), c("dhpca_intervals", "list"))) x <- unclass(x)
  own <- setNames(list(if (is.numeric(x) && !is.object(x)) c("number", class(x)[-1]) else class(x)),
                  path)
  if (!is.list(x) || is.null(names(x))) {
    return(own)
  }
  c(own, do.call(c, unname(Map(shape_of, as.list(x), paste0(path, "$", names(x))))))
}

release_objects <- function() {
  withr::local_seed(1)
  sim <- simulate_lowrank(300, 20, c(200, 40), 1)
  fit <- dhpca(mtcars, 2, "deflated", TRUE, TRUE, "columns", dhpca_control())
  plain <- dhpca(sim$x, 2)
  tensor <- dhpca_tensor(HairEyeColor, c(2, 2, 1))
  methods <- c("weighted", "heteropca", "diagonal_deleted", "svd")
  c(sapply(methods, function(m) dhpca(sim$x / 9, 1, m), simplify = FALSE), list(
    fit = fit, summary = summary(fit), predicted = predict(fit, mtcars[1:3, ], "signal"),
    formula = dhpca(~ . - vs, mtcars, 2, mtcars$cyl > 4, na.omit, scale = TRUE),
    covmat = dhpca(covmat = Harman74.cor, rank = 4), incomplete = dhpca(airquality[1:4], 1),
    chosen = dhpca(sim$x), selection = select_rank(sim$x, 5), control = dhpca_control(10, FALSE),
    published = dhpca(t(sim$x), 2, variables = "rows", control = dhpca_control(10, FALSE)),
    covariance = confint(plain), subspace = confint(plain, "subspace", 0.9),
    moments = c(dhpca_moments(mtcars[1:9, ]), dhpca_collect(1:2, function(i) mtcars)),
    tensor = tensor, tensor_summary = summary(tensor), tensor_fitted = fitted(tensor),
    unfolded = tensor_fold(tensor_unfold(HairEyeColor, 2), 2, c(4, 4, 2)),
    error = subspace_error(plain, sim$u, "frobenius"), lowrank = sim,
    factor = simulate_factor(9, 5, 2, 1), poisson = simulate_poisson(9, 5, 2),
    cube = simulate_tensor(c(3, 4, 5), 2, 1), figure = reproduce_figure(5, 1, "deflated", 1, 1),
    tidy = generics::tidy(fit, "pcs"), glance = generics::glance(fit),
    augment = generics::augment(fit, mtcars)
  ))
}

release_values <- function(objects) {
  fits <- c(
    "fit", "weighted", "heteropca", "diagonal_deleted", "svd", "formula", "covmat", "chosen",
    "published"
  )
  fields <- c("rotation", "sdev", "noise_var", "total_var", "center", "scale", "n_obs", "rank")
  c(
    lapply(objects[fits], function(fit) c(fit[fields], list(x = head(fit$x)))),
    objects[c("predicted", "tensor_fitted", "unfolded", "error", "factor", "poisson", "cube")],
    list(
      importance = objects$summary$importance, lower = objects$covariance$lower[, 1],
      moments = objects$moments[c("n_obs", "mean", "crossprod")], figure = objects$figure$mean,
      rank = objects$selection$rank, tidy = as.list(objects$tidy)
    )
  )
}

# The classes of the conditions of one type that each call signals.
condition_classes <- function(type, calls, envir = parent.frame()) {
  force(envir)
  lapply(calls, function(call) {
    seen <- NULL
    note <- function(condition) {
      if (inherits(condition, type)) seen <<- union(seen, class(condition))
    }
    try(suppressWarnings(withCallingHandlers(eval(call, envir), condition = note)), silent = TRUE)
    seen
  })
}

release_conditions <- function() {
  withr::local_seed(1)
  withr::local_options(dhpca.progress_interval = 0)
  sim <- simulate_lowrank(300, 20, c(1e11, 40), 1)
  cars <- as.matrix(mtcars)
  from_covmat <- dhpca(covmat = Harman74.cor, rank = 2)
  damaged <- Matrix::Matrix(cars, sparse = TRUE)
  damaged@i[[5]] <- 1000L
  weak <- dhpca(simulate_factor(300, 40, 0.25, 1)$x, 1)
  c(condition_classes("error", alist(
    argument = dhpca(cars, 2, "pca"), rank = dhpca(cars, 0), type = dhpca(iris, 1),
    text = dhpca(data.frame(a = 1:2, b = c("1,5", "2")), 1), size = dhpca(cars[1:2, 0], 1),
    non_finite = dhpca(replace(cars, 1, Inf), 1), missing = dhpca_moments(airquality),
    constant = dhpca(cbind(cars, 1), 1, scale = TRUE), covmat = dhpca(covmat = cars, rank = 1),
    formula = dhpca(mpg ~ ., mtcars, 1), sparse = dhpca(damaged, 1),
    variables = predict(from_covmat, cars), no_scores = fitted(from_covmat),
    intervals = confint(dhpca(covmat = cov(attitude), rank = 1)),
    source = dhpca_collect("a", stop),
    memory = withr::with_options(list(dhpca.max_memory = 1), dhpca(cars, 1))
  )), condition_classes("warning", alist(
    not_converged = dhpca(cars, 2, control = dhpca_control(max_iterations = 1)),
    not_identified = dhpca(iris[1:4], 2), precision = dhpca(covmat = cov(sim$x), rank = 2),
    zero_sdev = dhpca(cars[, rep(1, 8)], 2), range = dhpca(cars * 1e170, 1),
    weak_signal = confint(weak), layout = dhpca(cbind(X = 1:32, mtcars), 1)
  )), condition_classes("message", alist(
    blank = dhpca(cbind(cars, NA), 1, scale = TRUE), symmetric = dhpca(cor(cars), 1, "svd"),
    chosen = dhpca(sim$x - sim$signal * (1 - 1e-9)),
    progress = dhpca(cars, 1, scale = TRUE, control = dhpca_control(progress = TRUE))
  )))
}
