#' A recipes step for dhpca()
#'
#' Replaces numeric variables by their scores, as `recipes::step_pca()` does. Unlike
#' that step it centres by default, and takes missing cells. Frequency weights give
#' the fit of the repeated rows.
#'
#' @param recipe A recipe.
#' @param ... For `step_dhpca()`, selectors of the variables. Otherwise ignored.
#' @param role String: the role of the new columns.
#' @param trained Logical flag: has the step been prepared?
#' @param num_comp Whole number of components, lowered to the number of non-constant
#'   variables or to one under that of observations; or `tune()`. With 0 the variables are left as
#'   they are.
#' @param method String: a method of [dhpca()].
#' @param options A named list of further arguments to [dhpca()], such as `scale`.
#' @param prefix String that starts the new columns' names.
#' @param keep_original_cols Logical flag: keep the variables too?
#' @param skip Logical flag: skip the step when baking new data?
#' @param id String that identifies the step.
#' @param correlated,obs_effects As in [dhpca()], for the selected variables.
#' @return The recipe with the step added. `tidy()` of a prepared step gives `terms`,
#'   `value`, `component` and `id`: the entries of `rotation`, or with
#'   `type = "variance"` the components' signal variances and their shares of the total.
#' @examplesIf requireNamespace("recipes", quietly = TRUE)
#' recipe <- recipes::recipe(mpg ~ ., mtcars) |>
#'   step_dhpca(recipes::all_predictors(), num_comp = 2, options = list(scale = TRUE))
#' recipes::bake(recipes::prep(recipe), mtcars[1:3, ])
#' @export
step_dhpca <- function(recipe, ..., role = "predictor", trained = FALSE, num_comp = 5,
                       method = "deflated", options = list(), prefix = "PC",
                       keep_original_cols = FALSE, skip = FALSE, id = recipes::rand_id("dhpca"),
                       correlated = NULL, obs_effects = NULL) {
  check_installed("recipes", "to use `step_dhpca()`")
  named <- setdiff(names(substitute(list(...))), "")
  if (length(named) > 0) {
    abort(
      "argument", "Unknown argument `", named[[1]], "`. ",
      if (named[[1]] == "threshold") {
        "The components leave the noise out, so no share of variance picks them: use `num_comp`."
      } else if (named[[1]] %in% names(formals(dhpca.default))) {
        "Arguments of `dhpca()` go in `options`."
      } else {
        argument_hint(named[[1]], step_dhpca)
      }
    )
  }
  if (!is.call(num_comp)) num_comp <- check_count(num_comp, "num_comp", 0)
  if (!is.call(method)) method <- check_method(method)
  taken <- c("x", "rank", "method", "variables", "weights", "correlated", "obs_effects", "")
  if (!is.list(options) || length(setdiff(names(options), taken)) < length(options)) {
    abort(
      "argument", "`options` must be a list of further named arguments to `dhpca()`. The step ",
      "sets the data, its weights, `method`, `correlated`, `obs_effects`, and with `num_comp` ",
      "the rank."
    )
  }
  recipes::add_step(recipe, recipes::step(
    subclass = "dhpca", terms = rlang::enquos(...), role = role, trained = trained,
    num_comp = num_comp, method = method, options = options, res = NULL, columns = NULL,
    prefix = prefix, keep_original_cols = check_flag(keep_original_cols, "keep_original_cols"),
    skip = skip, id = id, case_weights = NULL, correlated = correlated,
    obs_effects = obs_effects
  ))
}
