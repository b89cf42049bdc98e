#' Compare methods and ranks on held-out data
#'
#' Tells you whether allowing for unequal noise beats ordinary PCA on your data, and which
#' method and rank to take.
#'
#' The observations are split into folds. Each candidate, a method at a rank, is fitted
#' without one fold. Every cell of that fold is then predicted from the rest of its row,
#' under the fitted covariance. A variable's \eqn{R^2} is one less its squared errors over
#' its squares about the training mean, and `r_squared` is the mean over variables. So no
#' variable counts for more because of its units. PCA predicts with the covariance of
#' probabilistic PCA, which has equal noise.
#'
#' The rank chosen is the smallest that comes within 0.005 of the best, or within one
#' standard error of their difference, which is far less than either one's own. At that rank, the
#' method chosen is the first that comes within one such error, or 0.0001, of the best. The rank
#' that predicts best is often above the one that you would interpret.
#'
#' For an array, cells are held out and fitted as missing, and `r_squared` is over all cells.
#'
#' @param x Any data that [dhpca()] takes, or an array that [dhpca_tensor()] takes. With a
#'   formula, give `data` by name. A covariance matrix or moments have no rows to hold out.
#' @param rank Vector of whole numbers: the ranks to try. For an array, a list of rank
#'   vectors. `NULL` tries the automatic choice, its neighbours, its half and its double.
#' @param method Character vector: the methods to try, simplest first. `"svd"` is always
#'   among them. `"separable"` takes the longest by far.
#' @param ... Arguments of the fit, such as `scale`, `counts`, `weights` and `control`. For
#'   `plot()`, graphical arguments.
#' @param folds Whole number of random folds, which follow [set.seed()]. Or a vector with a
#'   label for each observation, or each cell of an array, so that batches or blocks of time
#'   are held out whole. Use labels when neighbouring rows are alike.
#' @return A data frame of class `"dhpca_comparison"`, with a row for each candidate:
#' \describe{
#'   \item{`method`, `rank`}{For an array, `rank` is a list of vectors.}
#'   \item{`r_squared`, `std_error`}{The held-out \eqn{R^2}, and its standard error over rows.}
#'   \item{`gain`, `gain_error`}{The gain over `"svd"` at that rank, and its paired error.}
#'   \item{`chosen`}{`TRUE` in one row.}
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
  if (!is.character(method)) check_method(method)
  methods <- vapply(method, check_method, "", USE.NAMES = FALSE)
  methods <- unique(c(setdiff(fallback_method, methods), methods))
  call <- match.call()
  call[c("method", "folds")[c("method", "folds") %in% names(call)]] <- NULL
  covmat <- eval(call[["covmat"]], parent.frame())
  if (!is.null(covmat) || (!missing(x) && inherits(x, "dhpca_moments"))) {
    abort(
      "argument", "A comparison holds out observations, and a covariance matrix or moments have ",
      "none. Give the data, or compare `\"ml\"` fits with `anova()` or `BIC()`."
    )
  }
  check_required()
  if (inherits(rank, "formula") || inherits(x, "formula")) {
    return(compare_formula(x, rank, methods, folds, call, ...))
  }
  call$rank <- NULL
  cells <- catch_memory(tensor_cells(x))
  if (is.array(cells) && length(dim(cells)) > 2) {
    compare_tensor(check_tensor(cells), rank, methods, folds, call, ...)
  } else {
    compare_matrix(x, rank, methods, folds, call, ...)
  }
}

# A pipe, or the order of dhpca()'s arguments, may have put the formula or the data in `rank`.
compare_formula <- function(x, rank, methods, folds, call, ..., data = NULL, subset, weights, n_obs,
                            na.action) { # nolint: object_name_linter.
  if (inherits(rank, "formula")) {
    call[c("x", "data")] <- call[c("rank", "x")]
    return(compare_formula(rank, NULL, methods, folds, call, ..., data = x, na.action = na.action))
  }
  if (is.data.frame(rank)) {
    call$data <- call$rank
    return(compare_formula(x, NULL, methods, folds, call, ..., data = rank, na.action = na.action))
  }
  call$rank <- NULL
  model <- read_formula(x, data, call, na.action)
  if (length(folds) == model$n_rows) folds <- folds[model$rows]
  compare_matrix(model, rank, methods, folds, call, ...)
}

compare_matrix <- function(x, rank, methods, folds, call, ..., center = TRUE, scale = FALSE,
                           variables = "columns", control = dhpca_control(), n_obs = NULL,
                           scores = NULL, weights = NULL, counts = FALSE, max_rank = 20,
                           rule = "distinct", covmat = NULL) {
  check_dots_empty(..., .known = dhpca.default)
  check_scores(scores, NULL)
  max_rank <- check_count(max_rank, "max_rank")
  rule <- check_choice(rule, "rule", rank_rules)
  if (!is.null(rank) && !is_whole(rank, 1)) {
    abort("rank", "`rank` must be NULL, or whole numbers of at least 1.")
  }
  control <- check_control(control)
  engine <- new_engine(control)
  on.exit(engine$finish())
  how <- new_preparation(
    without_stages(engine), control$solver, center, scale, variables, weights, counts, n_obs
  )
  catch_memory({
    prepared <- prepare(x, NULL, how)
    input <- prepared$origin$input
    fold <- assign_folds(folds, input$view$n_obs, prepared$origin$kept_obs, input$obs_names)
    ranks <- sort(unique(as.integer(rank %||% ranks_to_try(prepared$problem, max_rank, rule))))
    candidates <- candidate_grid(methods, ranks)
    tick <- new_counter(engine, "compare", nrow(candidates) * max(fold))
    trial <- cross_validate(prepared, fold, candidates, control, tick)
  })
  comparison <- new_comparison(
    candidates, candidates$rank, trial, tidy_call(call, "dhpca"), max(fold)
  )
  warn_about_trial(trial, candidates)
  comparison
}

compare_tensor <- function(x, rank, methods, folds, call, ..., hooi_iterations = NULL,
                           control = dhpca_control(), rule = "distinct") {
  check_dots_empty(..., .known = dhpca_tensor)
  options <- tensor_options(hooi_iterations, control, rule)
  engine <- new_engine(options$control)
  on.exit(engine$finish())
  quiet <- without_stages(engine)
  catch_memory({
    cells <- setdiff(seq_along(x), checked_holes(x, quiet, separable = TRUE))
    fold <- assign_folds(folds, length(x), cells, unit = "cell")
    ranks <- if (is.null(rank)) {
      tensor_ranks_to_try(x, options, quiet)
    } else {
      lapply(if (is.list(rank)) rank else list(rank), check_ranks, dim(x), names(dimnames(x)))
    }
    count_parameters <- function(ranks) prod(ranks) + sum(ranks * (dim(x) - ranks))
    ranks <- unique(ranks[order(vapply(ranks, count_parameters, 0))])
    candidates <- candidate_grid(methods, ranks)
    tick <- new_counter(engine, "compare", nrow(candidates) * max(fold))
    trial <- cross_validate_tensor(x, cells, fold, candidates, options, quiet, tick)
  })
  size <- vapply(candidates$rank, count_parameters, 0)
  comparison <- new_comparison(candidates, size, trial, tidy_call(call, "dhpca_tensor"), max(fold))
  warn_about_trial(trial, candidates)
  comparison
}
