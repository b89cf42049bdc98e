#' Compare methods and ranks on held-out data
#'
#' Tells you whether allowing for unequal noise beats ordinary PCA on your data, and which
#' method and rank to take.
#'
#' A *candidate* is a method at a rank. The rows are split into folds, and each candidate is fitted
#' with one fold left out. Each cell of that fold is then predicted by its conditional mean given
#' the rest of its row, under the fitted covariance. For PCA, that covariance is probabilistic
#' PCA's.
#'
#' For variable \eqn{j}, let \eqn{e_j} be the mean squared error of those predictions over its
#' variance. A candidate's score, `unexplained`, is the geometric mean of the \eqn{e_j}. Lower is
#' better, and predicting by the means gives 1. Halving any one variable's error counts the same,
#' whatever its units and however well it was predicted before.
#'
#' The choice favours the simple. It takes the smallest rank at which some score is within 0.5% of
#' the best, or within one standard error of their difference. At that rank it takes the first
#' `method` that is within 0.1% of the best there, or within one such error. The rank that predicts
#' best is often above the one that you would interpret.
#'
#' The printout gives the call to make. It also says if no component beats the means, if scaled PCA
#' would do, or if most of the gain comes from a few variables. The plot shows `reduction` with its
#' standard error.
#'
#' For an array, cells are held out and fitted as missing, and count as one variable. They are
#' predicted at rank 0 by the grand mean, or with `center` by the means along that mode.
#'
#' @param x Any data that [dhpca()] takes, or an array that [dhpca_tensor()] takes. A formula and
#'   its data come as in `dhpca()`. A covariance matrix or moments have no rows to hold out.
#' @param rank Vector of whole numbers: the ranks to try. For an array, a list of rank
#'   vectors. `NULL` starts from the rank \eqn{r} of [select_rank()], and tries \eqn{r / 2},
#'   \eqn{r - 1}, \eqn{r}, \eqn{r + 1} and \eqn{2 r}. While the highest or the lowest is best,
#'   it tries one beyond that, up to `max_rank` if you give it. That takes a gain of 0.1% for each
#'   rank in the last step, or of 0.5% in all. Those further ranks are fitted by PCA and the leading
#'   method, and the best of them by every method.
#' @param method Character vector: the methods to try, simplest first. `"svd"` is always
#'   among them. `"separable"` takes the longest by far.
#' @param ... Arguments of the fit, such as `scale`, `obs_effects`, `weights` and `control`. With
#'   `correlated`, every method predicts a variable without those that pairs connect it to, and the
#'   methods that do not take pairs are fitted without them. For `plot()`, graphical arguments.
#' @param folds Whole number of random folds, which follow [set.seed()]. Or a vector with a
#'   label for each observation, or each cell of an array, so that batches or blocks of time
#'   are held out whole. Use labels when neighbouring rows are alike. Standard errors then count
#'   the labels, and are rough, and too small, if those are few.
#' @return A data frame of class `"dhpca_comparison"`, with a row for each candidate:
#' \describe{
#'   \item{`method`, `rank`}{For an array, `rank` is a list of vectors.}
#'   \item{`r_squared`, `std_error`}{The mean of the variables' held-out \eqn{R^2}, and its error.}
#'   \item{`gain`, `gain_error`}{That mean less the one of `"svd"` at that rank, and the
#'     standard error of the difference.}
#'   \item{`chosen`}{`TRUE` in one row: the best of these, even if scaled PCA is as good.}
#'   \item{`unexplained`}{The score, as above.}
#'   \item{`reduction`, `reduction_error`}{One minus the score over PCA's at that rank, and its
#'     standard error. Unless you set `scale` or `counts`, PCA is the better of `"svd"` and scaled
#'     PCA, whose scores are in the attribute `"scaled_pca"`.}
#' }
#'   A candidate that could not be fitted has `NA`, and the attribute `"reasons"` says why.
#'   Warnings that many fits share are given once.
#' @examples
#' set.seed(1)
#' comparison <- dhpca_compare(state.x77, 1:3, c("svd", "deflated", "ml"))
#' comparison
#' plot(comparison)
#' @export
dhpca_compare <- function(x, rank = NULL, method = c("svd", "deflated", "ml", "separable"), ...,
                          folds = 5) {
  written <- names(match.call(function(...) NULL, sys.call(), envir = parent.frame()))
  given <- place_arguments(match.call(expand.dots = FALSE), written, environment())
  value_of <- function(name) eval(given$values[[name]], given$frame)
  if (!is.null(value_of("covmat")) || inherits(value_of("x"), "dhpca_moments")) {
    abort(
      "argument", "A comparison holds out observations, and a covariance matrix or moments have ",
      "none. Give the data, or compare `\"ml\"` fits with `anova()` or `BIC()`."
    )
  }
  if (is.null(given$values[["x"]])) abort("argument", "`x` is missing, and has no default.")
  methods <- eval(given$values[["method"]] %||% formals(dhpca_compare)$method)
  if (!is.character(methods)) check_method(methods)
  methods <- vapply(methods, check_method, "", USE.NAMES = FALSE)
  methods <- unique(c(setdiff(fallback_method, methods), methods))
  others <- function(arguments) arguments[!names(arguments) %in% c("rank", "method")]
  call <- call("quote", as.call(c(quote(dhpca), others(given$expressions))))
  own <- list(.rank = given$values[["rank"]], .methods = methods, .folds = quote(folds))
  do.call(given$compare, c(own, .call = call, others(given$values)))
}

# Names each argument as dhpca() or dhpca_tensor() would. Returns their `expressions`; their
# `values`, as symbols of the `frame`, since some must not be evaluated; and the function to
# `compare` with.
place_arguments <- function(call, written, frame) {
  first <- c("x", "rank", "method")
  # As the user wrote them. The call has only `..1` for what a wrapper has passed on.
  expressions <- as.list(eval(quote(substitute(list(x, rank, method, ...))), frame))[-1]
  dots <- expressions[-seq_along(first)]
  values <- lapply(c(first, sprintf("..%d", seq_along(dots))), as.name)
  absent <- c(!first %in% names(call), vapply(dots, function(one) identical(deparse(one), ""), NA))
  by_name <- seq_along(first) %in% pmatch(setdiff(written, ""), first)
  roles <- c(ifelse(by_name, first, ""), names(dots) %||% character(length(dots)))
  value <- function(at) if (!is.na(at) && !absent[[at]]) eval(values[[at]], frame)
  unnamed <- function() which(roles == "")

  # A pipe puts the data before the formula.
  leading <- utils::head(c(which(roles == "formula"), which(roles == "x"), unnamed()), 2)
  formula <- Find(function(at) inherits(value(at), "formula"), leading)
  if (!is.null(formula)) {
    roles <- formula_roles(roles, formula, value)
    compare <- compare_formula
    order <- c("rank", "subset", "na.action")
  } else {
    if (!"x" %in% roles) roles[[unnamed()[[1]]]] <- "x"
    cells <- catch_memory(tensor_cells(value(match("x", roles))))
    is_tensor <- is.array(cells) && length(dim(cells)) > 2
    if (is_tensor && !"rank" %in% roles) roles[roles == "ranks"] <- "rank"
    compare <- if (is_tensor) compare_tensor else compare_matrix
    order <- names(formals(if (is_tensor) dhpca_tensor else dhpca.default))
    order <- sub("ranks", "rank", order[seq_len(match("...", order) - 1)])
  }
  roles[unnamed()] <- c(setdiff(order, roles), character(length(roles)))[seq_along(unnamed())]
  list(
    expressions = stats::setNames(expressions, roles)[!absent],
    values = stats::setNames(values, roles)[!absent], frame = frame, compare = compare
  )
}

# Unless it is named, the data follows the `formula`, or is absent. Unnamed text is the methods.
formula_roles <- function(roles, formula, value) {
  roles[roles == "x"] <- "data"
  roles[[formula]] <- "x"
  at <- if ("data" %in% roles) NA else match("", roles)
  after <- value(at)
  if (is.list(after) || is.environment(after) || !is.null(dim(after))) roles[[at]] <- "data"
  is_text <- function(at) tryCatch(is.character(value(at)), error = function(error) FALSE)
  if (!"method" %in% roles) roles[Find(is_text, which(roles == ""))] <- "method"
  roles
}

# These take their arguments after `...`, where only a full name matches.
compare_formula <- function(..., x, .folds, .call, data = NULL, subset, weights, n_obs,
                            na.action) { # nolint: object_name_linter.
  model <- read_formula(x, data, .call, na.action)
  if (length(.folds) == model$n_rows) .folds <- .folds[model$rows]
  compare_matrix(..., x = model, .folds = .folds, .call = .call)
}

compare_matrix <- function(..., x, .rank, .methods, .folds, .call, center = TRUE, scale = FALSE,
                           variables = "columns", control = dhpca_control(), n_obs = NULL,
                           scores = NULL, weights = NULL, counts = FALSE, max_rank = 20,
                           rule = "distinct", covmat = NULL, correlated = NULL, unstored = NULL,
                           obs_effects = NULL) {
  check_dots_empty(..., .known = dhpca.default)
  check_scores(scores, NULL)
  asked_highest <- if (missing(max_rank)) Inf else max_rank
  max_rank <- check_count(max_rank, "max_rank")
  rule <- check_choice(rule, "rule", rank_rules)
  if (!is.null(.rank) && !is_whole(.rank, 1)) {
    abort("rank", "`rank` must be NULL, or whole numbers of at least 1.")
  }
  control <- check_control(control)
  engine <- local_engine(control)
  how <- new_preparation(
    without_stages(engine), control$solver, center, scale, variables, weights, counts, n_obs,
    unstored = unstored, paired = !is.null(correlated), obs_effects = obs_effects
  )
  scaled <- missing(scale) && !counts
  catch_memory({
    prepared <- prepare(x, NULL, how)
    # Every method must be judged on the same hidden sets, so pairs are found once, in all the rows.
    chooses <- is.null(.rank) || identical(correlated, "auto")
    settled <- settle_model(prepared, correlated, if (!chooses) 1, max_rank, rule)
    problem <- prepared$problem <- revise(prepared$problem, pairs = settled$problem$pairs)
    origin <- prepared$origin
    folds <- assign_folds(
      .folds, origin$input$view$n_obs, origin$kept_obs, origin$input$obs_names, problem$frequency
    )
    ranks <- seq_len(largest_rank(problem))
    highest <- min(asked_highest, max(1, ranks[identifies(problem, ranks) & ranks < problem$dof]))
    trial <- search_candidates(
      matrix_trial(prepared, folds, length(.folds) > 1, control, fit_counter(engine)), .methods,
      as.integer(.rank %||% ranks_to_try(settled$selection, asked_highest)),
      function(rank, side) next_rank(rank, side, highest), is.null(.rank), scaled = scaled
    )
  })
  comparison <- new_comparison(trial, tidy_call(.call, "dhpca"), list(
    centred = problem$center_estimated, constant = kept_names(origin)[-problem$active],
    plain = suits_prcomp(x, how) && !problem$declared
  ))
  warn_of(explain_guess(origin$guess), inform)
  warn_about_trial(trial)
  comparison
}

suits_prcomp <- function(x, how) {
  (is.matrix(x) || is.data.frame(x)) &&
    all(!anyNA(x), is.null(how$weights), !how$counts, how$variables == "columns")
}

compare_tensor <- function(..., x, .rank, .methods, .folds, .call, hooi_iterations = NULL,
                           control = dhpca_control(), rule = "distinct", center = FALSE,
                           scale = FALSE) {
  if ("correlated" %in% ...names()) refuse_correlated("A tensor fit")
  check_dots_empty(..., .known = dhpca_tensor)
  x <- check_tensor(catch_memory(tensor_cells(x)))
  options <- tensor_options(x, hooi_iterations, control, rule, center, scale)
  engine <- local_engine(options$control)
  quiet <- without_stages(engine)
  beyond <- function(ranks, side) next_tensor_ranks(ranks, side, dim(x))
  catch_memory({
    cells <- setdiff(seq_along(x), check_tensor_cells(x, quiet))
    folds <- assign_folds(.folds, length(x), cells, unit = "cell")
    ranks <- if (is.null(.rank)) {
      lapply(-1:1, beyond, ranks = choose_tensor_ranks(x, options, quiet)$ranks)
    } else {
      lapply(if (is.list(.rank)) .rank else list(.rank), check_ranks, dim(x), names(dimnames(x)))
    }
    trial <- search_candidates(
      tensor_trial(x, cells, folds, length(.folds) > 1, options, quiet, fit_counter(engine)),
      .methods, ranks, beyond, is.null(.rank),
      size = function(ranks) prod(ranks) + sum(ranks * (dim(x) - ranks))
    )
  })
  comparison <- new_comparison(
    trial, tidy_call(.call, "dhpca_tensor"), list(centred = FALSE, plain = FALSE)
  )
  warn_about_trial(trial)
  comparison
}

fit_counter <- function(engine) function(total) new_counter(engine, "compare", total)
