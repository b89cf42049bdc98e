#' Principal components under unequal noise
#'
#' Noise adds to the diagonal of the covariance matrix, so [prcomp()] leans
#' towards the noisiest variables. `dhpca()` sets that diagonal aside and imputes
#' it from the covariances, one well-conditioned block of the spectrum at a time:
#' the Deflated-HeteroPCA algorithm of Zhou and Chen.
#'
#' Observations are rows, as in `prcomp()`. The paper's \eqn{Y}, whose column
#' space is wanted, is `dhpca(Y, r, variables = "rows", center = FALSE)`. A
#' numeric matrix is read in place, in either orientation, and a sparse one is not
#' made dense.
#'
#' The method assumes that noise is uncorrelated, outside any pairs that you name, and that
#' each component spreads over several variables. Fits of different rank are not nested.
#' See `vignette("dhpca")` for when to use it, and [dhpca-diagnostics] for the
#' warnings.
#'
#' @section Methods:
#' [dhpca_compare()] tells which of the first three suits your data.
#' * `"deflated"`: Algorithm 2 of the paper.
#' * `"ml"`: the Gaussian factor model by maximum likelihood, as in [factanal()], but
#'   also for sparse or wide data and under a very strong component. A change of units
#'   leaves its model and rotated factors the same, though not the principal axes in
#'   `rotation`. It searches for the highest maximum, which is slower where groups of variables are
#'   nearly collinear.
#' * `"separable"`: the same, with a noise variance that is a factor for the variable
#'   times a factor for the observation. It finds the noisy rows and gives them less weight.
#'
#' The others serve the paper's comparisons.
#' * `"weighted"`: `"deflated"`, then one more decomposition, with each variable divided by
#'   its noise's standard deviation.
#' * `"heteropca"`: Algorithm 1, which imputes at the full rank from the start.
#' * `"diagonal_deleted"`: the eigenvectors of the matrix with a zero diagonal.
#' * `"svd"`: ordinary PCA.
#'
#' @section Scores:
#' Write \eqn{U} for `rotation`, \eqn{\Lambda} for `diag(sdev^2)` and \eqn{\Psi} for the noise's
#' covariance. An observation \eqn{x}, once centred and scaled, has three kinds of score \eqn{s}.
#' With each, its estimated signal is \eqn{U s}.
#' * `"projection"` is \eqn{U' x}, as in `prcomp()`. It includes the noise that lies along \eqn{U}.
#'   This is the default, except for `"ml"` and `"separable"`.
#' * `"regression"` is \eqn{(\Lambda^{-1} + U' \Psi^{-1} U)^{-1} U' \Psi^{-1} x}, the conditional
#'   mean of the true score. It has the least squared error, and is shrunk towards zero.
#' * `"bartlett"` leaves out \eqn{\Lambda^{-1}}. That is weighted least squares, and is unbiased.
#'
#' The last two use only a row's observed cells. A projection first fills the missing ones from the
#' regression score. If missing cells make the standard error of a Bartlett score over five times
#' that of a complete row, the row gets regression scores.
#'
#' @section Missing cells:
#' A Gaussian factor model of rank \eqn{r} is fitted to the observed cells by EM. The method then
#' runs on the expected covariance matrix of the complete data, given those cells.
#' [predict.dhpca()] fills them in. Rows and columns that are all `NA` are left out, with a message.
#'
#' Among \eqn{p} variables, one that has at least \eqn{\max(10 (r + 2), p, p r / 2)}
#' observations is estimated from those alone. If that holds for all, `"ml"` is full-information
#' maximum likelihood. With fewer, its mean, loadings and noise are shrunk towards those of the
#' other variables, by empirical Bayes.
#'
#' The cells must be missing at random: whether one is missing may depend on the row's observed
#' cells, but not on its own value. Real ratings break this, as people rate what they expect to
#' like. Fills of their unrated items are then too high.
#'
#' @section Correlated noise:
#' Relatives in a genetic sample, two wordings of one question and versions of one series share
#' noise, and would take a component for themselves. `correlated` says where that may be, and
#' those covariances are then set aside as the variances are. It is one of:
#' * a group's label for each variable, by name or in order. A variable with `NA`, or one that
#'   named labels leave out, stands alone;
#' * two columns of names or positions, such as `summary(fit, data = x)$correlated` or the
#'   `correlated` of another fit;
#' * a square logical matrix, dense or sparse;
#' * `"auto"`, which finds the pairs whose residuals stand out, among up to 10,000 variables.
#'   It takes a factor with few variables for a group of such pairs. So do not use it where
#'   small factors are what you want, as on a questionnaire with many short scales. With under
#'   about 15 variables it misses pairs that [summary.dhpca()] finds.
#'
#' `"deflated"`, `"heteropca"` and `"ml"` take it. With `"ml"` or missing cells, each set of
#' variables that pairs connect takes memory in proportion to the square of its size.
#'
#' @section An effect for each observation:
#' An observation may have an unknown multiple of a known vector, which is no signal: a
#' respondent's tendency to agree, a spectrum's baseline, or the total of a composition. Removing
#' it, as by centring each row, correlates the noise. `obs_effects` allows for that, whether or not
#' it has been removed:
#' * `"level"`: a constant added to all its cells. This suits log-ratios, ranks, response styles and
#'   a common reference.
#' * `"size"`: a multiple of the variables' means, as in shares and percentages. Shares that vary
#'   greatly belong in logs, with a level. `counts = TRUE` implies it.
#' * A label for each variable, by name or in order: a level for each set of three or more. A
#'   variable with `NA`, or one that named labels leave out, has none.
#' * A numeric matrix with a row for each variable: a multiple of each column, such as
#'   `cbind(1, wavelength)`.
#' * `FALSE`: none.
#' * `NULL`: a level or a size is assumed, with a message, if the sums of at least five complete
#'   rows have under a tenth of the standard deviation that independent noise would give. It is a
#'   size if all the means are positive and the rows are not ranks. Sums that are only nearly
#'   constant get a message too.
#'
#' Each effect takes one dimension from the model. `rotation`, `scale`, `noise_var` and residuals
#' are those of the rows with their effects removed, and `diagnostics$closure$noise` is the noise
#' before that. `center`, and so the signal, keeps the observations' mean effect. A constant
#' variable has no effect. A size needs the means, so give a `covmat` of shares as from [cov.wt()].
#'
#' @section Extensions:
#' The paper has the methods `"deflated"`, `"heteropca"`, `"diagonal_deleted"` and
#' `"svd"`, on complete data of known rank. All else is this package's own, and the
#' paper's theorems do not cover it.
#'
#' @param x A numeric or logical matrix, a data frame of such columns, a sparse
#'   matrix (of Matrix, slam, spam, SparseM or SparseArray), a Bioconductor `DelayedMatrix`
#'   (read in blocks, for up to some thousands of variables) or `ResidualMatrix`
#'   (whose design lowers the sample size),
#'   anything else that [as.matrix()] turns into
#'   numbers, or a [dhpca_moments()] object. A cell is missing when [is.na()] says so.
#' @param formula A one-sided formula of numeric variables. `data` may be piped in
#'   before it.
#' @param rank Whole number of components, or `NULL` to ask [select_rank()].
#' @param method String; see Methods.
#' @param center,scale Logical flag, or a numeric vector with an entry for each
#'   variable, as in [prcomp()]; by name, if it and the variables have names.
#'   Variances have divisor `n - 1`.
#' @param variables String: whether the variables are the `"columns"` or the
#'   `"rows"` of `x`.
#' @param control A list from [dhpca_control()].
#' @param ... For a formula, other arguments of the default method. Otherwise it
#'   must be empty.
#' @param covmat A covariance or correlation matrix, or a list as from
#'   [cov.wt()], in place of `x`. One triangle will do, with `NA` in the other.
#'   Unless the list has a `center`, or you give a numeric one, `predict()` takes
#'   new data as already centred, and for a correlation matrix as already scaled. It warns
#'   if the data is clearly not.
#' @param n_obs Number of observations behind `covmat`, or `NA`. Choosing the rank,
#'   intervals and the safeguard against fitting noise need it. With `weights`, it is the
#'   number that they stand for: `n_obs = sum(weights)` makes them frequencies.
#' @param scores `NULL` or a string; see Scores.
#' @param weights `NULL`, or a numeric vector of case weights, none negative; by name, if
#'   they and the observations have names. The covariance is that of [cov.wt()], and the
#'   sample size is Kish's, `sum(weights)^2 / sum(weights^2)`. Frequencies, which are
#'   marked by `n_obs` or by `hardhat::frequency_weights()`, give the fit of the repeated
#'   rows instead. A row of weight zero is scored but not fitted. With a formula, `weights`
#'   and `n_obs` are evaluated in `data`.
#' @param counts Logical flag: does `x` hold counts whose totals differ by
#'   observation? Each observation is then divided by its total and weighted by it, and
#'   each variable scaled by the root of its mean, in place of `center` and `scale`.
#'   With `"svd"` that is correspondence analysis, whose canonical correlations are
#'   `sdev * sqrt((nobs(fit) - 1) / sum(x))`.
#' @param max_rank Whole number: the largest rank to choose.
#' @param rule String: how to choose it; see [select_rank()].
#' @param correlated `NULL`, or a vector, data frame, matrix or `"auto"` that says between
#'   which variables the noise may be correlated. See Correlated noise in [dhpca()].
#' @param unstored String: what a cell is that a sparse matrix does not store. `"missing"` suits
#'   ratings: a stored zero is then a value, and time and memory follow the stored cells. It is
#'   the default for softImpute's `Incomplete` class.
#' @param obs_effects `NULL`, `FALSE`, a string, a vector of labels or a numeric matrix: what each
#'   observation has of its own. See An effect for each observation in [dhpca()].
#' @param data A data frame holding the formula's variables.
#' @param subset A logical or index vector, evaluated in `data`: the rows to use.
#' @param na.action A function, as in [model.frame()]. The usual default drops
#'   incomplete rows, with a message; `na.pass` fits their observed cells.
#'
#' @return A list of class `"dhpca"`, holding no copy of the data:
#' \describe{
#'   \item{`rotation`}{Orthonormal basis, variables by components. The largest
#'     entry of each column is positive.}
#'   \item{`sdev`}{Standard deviation of the signal along each component, with
#'     the noise removed; decreasing.}
#'   \item{`loadings`}{`rotation` times `sdev`, for [loadings()] and [varimax()].
#'     The "Proportion Var" that stats prints under it holds only for scaled data;
#'     `summary()` has the right proportions.}
#'   \item{`x`, `scores`}{Scores, observations by components, or `NULL` without
#'     data; and their kind.}
#'   \item{`regression_scores`}{Those too, if `x` is of another kind, for
#'     [dhpca_rotate()].}
#'   \item{`obs_noise`}{For `"separable"`, each observation's noise factor, with
#'     mean 1; otherwise `NULL`.}
#'   \item{`counts`, `size`}{Whether `x` held counts, and then each observation's
#'     total over the mean total.}
#'   \item{`noise_var`}{Noise variance of each variable. Only a fit without
#'     safeguards can give a negative one.}
#'   \item{`correlated`}{Data frame of the modelled pairs, `first` and `second`, and the
#'     `correlation` of their noise. That is `NA` if one has no noise, or no row has both.}
#'   \item{`obs_effects`}{Matrix of the effects in the data's units, with a row for each variable;
#'     or `NULL`.}
#'   \item{`total_var`}{Total variance of the centred, scaled data.}
#'   \item{`center`, `scale`}{Numeric vectors, or `FALSE`.}
#'   \item{`blocks`}{Data frame with a row for each deflation round: the `rank`
#'     reached, `iterations` and `converged`.}
#'   \item{`history`}{Data frame of the relative `change` at each `iteration` of
#'     each `block`.}
#'   \item{`diagnostics`}{List described in [dhpca-diagnostics].}
#'   \item{`selection`}{The result of [select_rank()], if it chose the rank.}
#'   \item{`converged`, `rank`, `n_obs`, `n_missing`, `method`, `solver`,
#'     `variables`, `unstored`, `weights`, `call`, `terms`, `na.action`,
#'     `format_version`}{What was fitted, and how.}
#' }
#' It does not inherit from `"prcomp"`, because packages that plot those would
#' divide by the kept variance alone and print wrong percentages.
#'
#' @references Yuchen Zhou and Yuxin Chen (2023). Deflated HeteroPCA: Overcoming
#'   the curse of ill-conditioning in heteroskedastic PCA. arXiv:2303.06198.
#' @seealso [dhpca_compare()], [summary.dhpca()], [plot.dhpca()], [predict.dhpca()],
#'   [confint.dhpca()], [tidy.dhpca()].
#' @examples
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' fit
#' summary(fit)
#'
#' dhpca(~ . - vs - am, mtcars, rank = 2, subset = cyl > 4, scale = TRUE)
#' dhpca(covmat = Harman74.cor, method = "ml")
#' sort(dhpca(state.x77, 2, "separable", scale = TRUE)$obs_noise)[48:50]
#' dhpca(mtcars, 2, scale = TRUE, correlated = cbind("disp", "wt"))$correlated
#' dhpca(USJudgeRatings[-1], 2, "ml", obs_effects = "level")
#' dhpca(occupationalStatus, 2, "svd", counts = TRUE)
#'
#' # The paper's setting: 100 variables in rows, one component 100 times the rest.
#' set.seed(1)
#' sim <- simulate_lowrank(1000, 100, c(2800, 28, 28), omega = 1)
#' Y <- t(sim$x)
#' subspace_error(dhpca(Y, 3, variables = "rows", center = FALSE), sim$u)
#' subspace_error(svd(Y, nu = 3)$u, sim$u)
#' @export
dhpca <- function(x, ...) UseMethod("dhpca", formula_or_data(x, ...))

#' @rdname dhpca
#' @export
dhpca.default <- function(x = NULL, rank = NULL, method = "deflated", center = TRUE, scale = FALSE,
                          variables = c("columns", "rows"), control = dhpca_control(), ...,
                          covmat = NULL, n_obs = NULL, scores = NULL, weights = NULL,
                          counts = FALSE, max_rank = 20, rule = c("distinct", "detectable"),
                          correlated = NULL, unstored = c("zero", "missing"), obs_effects = NULL) {
  check_dots_empty(..., .known = dhpca.default)
  if (!missing(control)) control <- check_control(control)
  name <- check_method(method)
  method <- method_of(name)
  if (!is.null(correlated) && !method$takes_pairs) refuse_correlated(dQuote(name, FALSE))
  settings <- method_settings(method, control)
  engine <- local_engine(control)
  if (inherits(x, "dhpca_moments")) x <- migrate_moments(x)
  scores <- check_scores(scores, method$scores)
  max_rank <- check_count(max_rank, "max_rank")
  rule <- check_choice(rule, "rule", rank_rules)
  how <- new_preparation(
    engine, control$solver, center, scale, variables, weights, counts, n_obs,
    unstored = if (!missing(unstored)) unstored, paired = !is.null(correlated),
    obs_effects = obs_effects
  )
  call <- tidy_call(match.call(), "dhpca")
  catch_memory({
    prepared <- prepare(x, covmat, how)
    if (!is.null(rank)) rank <- check_rank(rank, prepared$problem)
    settled <- if (is.null(rank) || !is.null(correlated)) {
      settle_model(prepared, correlated, rank, max_rank, rule)
    }
    problem <- settled$problem %||% prepared$problem
    prepared$problem <- revise(prepared$problem, pairs = problem$pairs)
    selection <- settled$selection
    if (is.null(rank)) {
      if (selection$rank == 0) {
        warn_of(explain_guess(prepared$origin$guess), inform)
        abort("rank", describe_selection(selection), " Give `rank` to fit anyway.")
      }
      inform(
        "rank", describe_selection(selection), "\n`plot(fit$selection)` shows why. If you only ",
        "want a picture of the data, use `rank = 2, method = \"", fallback_method, "\"`."
      )
    }
    rank <- rank %||% selection$rank
    # Scores come last, and are refused before the fit if they would not fit.
    check_scoring_memory(prepared$origin$input$view$n_obs %||% 0, prepared$origin$holes, rank)
    run <- run_method(method, problem, rank, settings)
    fit <- new_dhpca(run, prepared, name, scores, settings, selection, call)
    if (is_lost_to_pairs(fit)) fit$diagnostics$identified <- FALSE
    if (method$maximises) fit$diagnostics$likelihood <- likelihood_record(fit, prepared, run)
  })
  warn_of(fit_findings(fit, run$estimate$to_convergence, problem$dof))
  warn_of(surprises(fit, prepared$origin$guess, run$problem$active[run$estimate$copies]), inform)
  fit
}

#' @rdname dhpca
#' @export
dhpca.formula <- function(formula, data, rank = NULL, subset, # nolint: object_name_linter.
                          na.action, ..., weights, n_obs) { # nolint: object_name_linter.
  call <- match.call()
  if (missing(data)) data <- NULL
  piped <- inherits(data, "formula")
  if (piped) call[c("formula", "data")] <- call[c("data", "formula")]
  model <- read_formula(if (piped) data else formula, if (piped) formula else data, call, na.action)
  revise(dhpca.default(model, rank, ...), call = tidy_call(call, "dhpca"))
}
