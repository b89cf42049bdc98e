#' Choose the number of components
#'
#' Divides each variable and each observation by its noise level, and counts the
#' eigenvalues above a threshold. It draws no random numbers. It is this package's
#' extension: the theorems of Zhou and Chen take the rank as known.
#'
#' * `rule = "distinct"` estimates the largest eigenvalue of the noise by extrapolating from the
#'   21st and the 41st eigenvalues, or from earlier ones if there are fewer. So it allows for noise
#'   that is somewhat correlated, as real noise is. The answer does not depend on the variables'
#'   units, or on `max_rank` unless it reaches that.
#' * `rule = "detectable"` counts all that independent noise cannot explain. Every
#'   correlation then counts, so on real data it often reaches `max_rank`. It fits
#'   every rank on the way, and takes many times as long as one fit. With few variables
#'   and several equal components it can stop too soon, as those not yet fitted count as noise.
#'
#' Both stop at the largest rank whose noise the variables can identify. With
#' `covmat` or moments the observations cannot be weighted by their noise, so the rank comes out
#' too high if some are much noisier than others.
#'
#' @inheritParams dhpca
#' @param x Data in any form that [dhpca()] takes. For `print()` and
#'   `plot()`, an object of class `"dhpca_rank"`.
#' @param method String, checked and otherwise unused: one search serves all.
#' @param ... For a formula, other arguments of the default method. For `plot()`,
#'   graphical arguments. Otherwise it must be empty.
#' @return A list of class `"dhpca_rank"`: `rank`, which may be 0; `spectrum`, the
#'   leading whitened eigenvalues; their threshold, `edge`; `margin`, the factor by
#'   which that could move before the answer did; `rule`; `max_rank`, the limit in
#'   force; `size_limit`, the most that the size of the data allows;
#'   `at_limit`, whether the limit ended the search; and `at_rounding`, whether
#'   floating point did, which a Gram matrix allows near a ratio of 1e6 in `sdev`.
#' @examples
#' set.seed(1)
#' sim <- simulate_lowrank(1000, 100, c(3000, 30, 30), omega = 1)
#' chosen <- select_rank(sim$x)
#' chosen
#' plot(chosen)
#' @export
select_rank <- function(x, max_rank = 20, ...) {
  piped <- inherits(max_rank, "formula")
  UseMethod("select_rank", if (piped) max_rank else formula_or_data(x, ...))
}

#' @rdname select_rank
#' @export
select_rank.default <- function(x = NULL, max_rank = 20, ..., method = "deflated", center = TRUE,
                                scale = FALSE, variables = c("columns", "rows"),
                                control = dhpca_control(), covmat = NULL, n_obs = NULL,
                                weights = NULL, counts = FALSE,
                                rule = c("distinct", "detectable"), correlated = NULL,
                                unstored = c("zero", "missing"), obs_effects = NULL) {
  check_dots_empty(..., .known = select_rank.default)
  check_method(method)
  rule <- check_choice(rule, "rule", rank_rules)
  max_rank <- check_count(max_rank, "max_rank")
  control <- check_control(control)
  engine <- local_engine(control)
  if (inherits(x, "dhpca_moments")) x <- migrate_moments(x)
  how <- new_preparation(
    engine, control$solver, center, scale, variables, weights, counts, n_obs,
    unstored = if (!missing(unstored)) unstored, paired = !is.null(correlated),
    obs_effects = obs_effects
  )
  catch_memory({
    prepared <- prepare(x, covmat, how)
    selection <- settle_model(prepared, correlated, NULL, max_rank, rule)$selection
  })
  warn_of(explain_guess(prepared$origin$guess), inform)
  if (!is.null(selection_caveat(selection))) inform("rank", describe_selection(selection))
  selection
}

#' @rdname select_rank
#' @export
select_rank.formula <- function(formula, max_rank = 20, data, subset,
                                na.action, ..., weights, n_obs) { # nolint: object_name_linter.
  if (missing(data)) data <- NULL
  if (inherits(max_rank, "formula")) {
    # Piped data has moved each argument one place on.
    model <- read_formula(max_rank, formula, match.call(), na.action)
    max_rank <- data %||% formals()$max_rank
  } else if (is.list(max_rank)) {
    abort("argument", "Name the data: `select_rank(formula, data = ...)`.")
  } else if (inherits(data, "formula")) {
    model <- read_formula(data, formula, match.call(), na.action)
  } else {
    model <- read_formula(formula, data, match.call(), na.action)
  }
  select_rank.default(model, max_rank, ...)
}
