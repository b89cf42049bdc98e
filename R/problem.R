# A problem is data made ready for the loop:
#   view         the centred, scaled data; NULL when only cross-products are known
#   gram         the operator (R/gram.R)
#   unit         sqrt(an eigenvalue of gram) * unit is a standard deviation
#   dof          observations less the mean's degree of freedom; NA if unknown
#   magnitude    squared size of the data before centring, which sets its rounding
# with center, scale, n_obs, n_vars, n_missing, names, and the control and engine.
as_problem <- function(x, covmat, n_obs, center, scale, variables, control, engine) {
  variables <- check_choice(variables, "variables", c("columns", "rows"))
  if (is.null(x) == is.null(covmat)) {
    abort("argument", "Give either `x` or `covmat`. With `covmat`, name the rank: `rank = 2`.")
  }
  if (is.null(covmat) && !is.null(n_obs)) abort("argument", "`n_obs` goes only with `covmat`.")
  problem <- if (!is.null(covmat)) {
    moments_problem(covmat_as_moments(covmat, n_obs), center, scale)
  } else if (inherits(x, "dhpca_moments")) {
    moments_problem(check_moments(x), center, scale)
  } else {
    input <- as_input(x, variables)
    screen_input(x, input)
    inform_if_symmetric(input)
    data_problem(drop_blanks(input, engine), center, scale, engine)
  }
  if (isTRUE(problem$n_obs < 2) || problem$n_vars < 2) {
    abort(
      "size", "A fit needs at least 2 observations and 2 variables, not ",
      problem$n_obs, " and ", problem$n_vars, "."
    )
  }
  c(problem, list(
    dof = problem$n_obs - problem$center_estimated,
    scale_estimated = isTRUE(scale) || isTRUE(problem$correlation),
    variables = variables, control = control, engine = engine
  ))
}

data_problem <- function(input, center, scale, engine) {
  summary <- input$summary
  center_estimated <- isTRUE(center)
  center <- check_standardiser(center, "center", input$kept_vars, input$all_var_names)
  scale <- check_standardiser(scale, "scale", input$kept_vars, input$all_var_names)
  if (center_estimated) center <- summary$mean
  n_missing <- sum(summary$n_missing)
  view <- input$view
  if (!isFALSE(center)) view$center <- center
  if (n_missing > 0) view$missing <- "zero"
  spread <- summary$largest_deviation + abs(summary$reference - view$center)
  if (isTRUE(scale)) {
    view$multiplier <- 1 / power_of_two(spread)
    scale <- sqrt(view_squares(view, engine) / pmax(summary$n_observed - 1, 1)) / view$multiplier
    check_scalable(scale, input)
  }
  divisor <- if (isFALSE(scale)) rep(1, view$n_vars) else scale
  unit <- power_of_two(max(spread / divisor))
  view$multiplier <- 1 / divisor / unit
  size <- (abs(summary$reference) + summary$largest_deviation) * view$multiplier
  c(input[c("var_names", "obs_names", "kept_obs", "kept_vars")], list(
    view = view, unit = unit / sqrt(view$n_obs - 1), n_obs = view$n_obs, n_vars = view$n_vars,
    center = center, scale = scale, center_estimated = center_estimated, n_missing = n_missing,
    n_observed = summary$n_observed, magnitude = view$n_obs * sum(size[spread > 0]^2)
  ))
}

# Dividing by it is exact, and keeps squares from overflow and underflow.
power_of_two <- function(size) 2^pmin.int(pmax.int(ceiling(log2(size + (size == 0))), -1000), 1000)

# TRUE, FALSE, or the user's numbers for the variables that are kept.
check_standardiser <- function(value, name, kept, var_names) {
  if (isTRUE(value) || isFALSE(value)) {
    return(isTRUE(value))
  }
  if (is.list(value)) value <- unlist(value)
  if (length(value) == length(kept)) value <- in_order_of(value, var_names)[kept]
  lowest <- if (name == "scale") 0 else -Inf
  if (!is.numeric(value) || length(value) != sum(kept) || !all(is.finite(value) & value > lowest)) {
    abort(
      "argument", "`", name, "` must be TRUE, FALSE, or ", length(kept),
      c(scale = " positive", center = " finite")[[name]], " numbers, one for each variable."
    )
  }
  as.double(value)
}

check_scalable <- function(scale, input) {
  constant <- which(!is.finite(1 / scale))
  if (length(constant) > 0) {
    abort(
      "constant", "Cannot scale constant ", describe_variables(input, constant),
      " to unit variance. Drop what is constant, or use `scale = FALSE`."
    )
  }
}

moments_problem <- function(moments, center, scale) {
  n_vars <- nrow(moments$crossprod)
  var_names <- rownames(moments$crossprod)
  center_estimated <- isTRUE(center)
  center <- check_standardiser(center, "center", rep(TRUE, n_vars), var_names)
  scale <- check_standardiser(scale, "scale", rep(TRUE, n_vars), var_names)
  if (center_estimated) center <- unname(moments$mean) %||% FALSE
  if (!center_estimated && !is.null(moments$mean)) moments <- moments_about(moments, center)
  root_squares <- sqrt(diag(moments$crossprod, names = FALSE))
  deviation <- root_squares * moments$unit / sqrt(moments_divisor(moments))
  if (isTRUE(scale)) {
    scale <- deviation
    check_scalable(scale, list(var_names = var_names))
  }
  divisor <- if (isFALSE(scale)) 1 else scale
  unit <- power_of_two(max(deviation / divisor))
  multiplier <- ifelse(root_squares > 0, moments$unit / divisor / unit, 0)
  crossprod <- unname(moments$crossprod) * multiplier * rep(multiplier, each = n_vars)
  diagonal <- diag(crossprod)
  crossprod[diagonal_cells(n_vars)] <- 0
  list(
    products = list(off_diagonal = crossprod, diagonal = diagonal),
    unit = unit / sqrt(moments_divisor(moments)), n_obs = moments$n_obs, n_vars = n_vars,
    var_names = var_names, center = center, scale = scale,
    kept_vars = !seq_len(n_vars + length(moments$blank)) %in% moments$blank,
    center_estimated = center_estimated, n_missing = 0, correlation = moments$correlation
  )
}

diagonal_cells <- function(size) seq(1, by = size + 1, length.out = size)
