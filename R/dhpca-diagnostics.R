#' Diagnostics, warnings and errors
#'
#' A doubtful fit gives one warning, which has a class for each cause, and records
#' the causes in the object. [summary.dhpca()] also shows what is worth knowing
#' but is no fault.
#'
#' @section Warnings:
#' All inherit `"dhpca_warning"`.
#' \describe{
#'   \item{`dhpca_warning_not_converged`}{A block, HOOI or the fit to incomplete
#'     data used up `max_iterations`; `converged` is `FALSE`. The usual causes are
#'     variables on very different scales and too high a rank. See
#'     `plot(fit, type = "convergence")`. For `"separable"`, the observations' noise
#'     may not have settled in 30 rounds, as when the rows are very few, or many variables
#'     are non-zero in only a few of them. A rotation can fail to converge too.}
#'   \item{`dhpca_warning_not_identified`}{With \eqn{p} variables and rank \eqn{r},
#'     \eqn{(p - r)^2 < p + r}. Or the observations are so few that the components fit
#'     them exactly. Or a component rests so wholly on one variable,
#'     usually because of its units, that the covariances say nothing of its noise.
#'     Or a component is weak, and a group in `correlated` may have taken its place.
#'     Many splits into signal and noise then fit equally well, and this is one of
#'     them. `diagnostics$identified` is `FALSE`.}
#'   \item{`dhpca_warning_unlinked`}{Some sets of variables share fewer variables, or
#'     fewer rows, than the rank, so the data cannot relate their factors. Fills from one set
#'     to another use only what is shared. `diagnostics$unlinked` lists the sets' positions, and
#'     `diagnostics$seen_sets` flags those that each row has.}
#'   \item{`dhpca_warning_few_observations`}{A component of `"ml"` or `"separable"` is
#'     carried by under ten observations, and under 0.2% of them. Outlying rows or rare
#'     variables have taken it.}
#'   \item{`dhpca_warning_precision`}{The weakest component is so far below the
#'     strongest that rounding has blurred it; `diagnostics$precise` is `FALSE`.
#'     From `covmat`, moments or without safeguards, this starts
#'     near a ratio of 1e6 in `sdev`. From complete data it starts near 1e13.}
#'   \item{`dhpca_warning_zero_sdev`}{A component has no signal, and its direction
#'     means nothing. The data has a lower rank; or, without safeguards, the
#'     algorithm kept a negative eigenvalue; or rounding swallowed it.}
#'   \item{`dhpca_warning_range`}{The variances are beyond the range of a double.
#'     `rotation`, `sdev` and the scores are still right.}
#'   \item{`dhpca_warning_weak_signal`}{From [confint.dhpca()]: a component does not
#'     stand clear of the noise, or its expected error is over 0.5.}
#'   \item{`dhpca_warning_wide`, `dhpca_warning_smoothed`, `dhpca_warning_few_clusters`}{From
#'     [confint.dhpca()]: `sdev` of more variables than observations; a nearly singular `covmat`;
#'     under 8 clusters. The intervals may cover less than they claim.}
#'   \item{`dhpca_warning_tied`, `dhpca_warning_replicates`}{From [confint.dhpca()]: some
#'     components are too near in strength to tell apart; some replicates failed.}
#'   \item{`dhpca_warning_unstandardised`}{A fit to `covmat` has no centre or scale, and the
#'     data to score does not look standardised.}
#'   \item{`dhpca_warning_names`}{A named argument has none of the expected names, and was
#'     taken by position.}
#'   \item{`dhpca_warning_ignored`}{A method such as `summary()` or `tidy()` was given an
#'     argument that it does not have, or data with no name; or a plot had no use for `group` or
#'     `data`.}
#'   \item{`dhpca_warning_weights`}{The column of weights is also fitted as a variable.}
#'   \item{`dhpca_warning_layout`}{A data frame looks like a misread file: it has
#'     a column of row numbers, a row of totals, data for a header, or shifted
#'     columns. It was fitted as given.}
#'   \item{`dhpca_warning_identifier`}{A column of whole numbers counts the rows, or
#'     has the name and the look of an identifier. It was fitted as a variable. Of a wide
#'     matrix, only the 250 columns at each end are looked at.}
#'   \item{`dhpca_warning_grouping`}{A column that dplyr groups by was fitted as a
#'     variable. There is one fit to all rows, not one to each group.}
#' }
#'
#' @section In the summary:
#' \describe{
#'   \item{Variables on the zero-noise bound}{Their imputed signal reached their
#'     whole variance. That is normal for a nearly noiseless variable. If you know
#'     that it is noisy, the rank is too high or its noise is correlated. `"ml"` and
#'     `"separable"` stop at a small floor instead, listed in `diagnostics$at_floor`.}
#'   \item{Dominated components}{One variable holds more than half of the
#'     component, against the paper's incoherence condition. Its noise and the
#'     component are then hard to tell apart. Try `scale = TRUE`, a lower rank, or
#'     leaving the variable out.}
#'   \item{Spare components}{`diagnostics$n_spare` components were no stronger
#'     than noise, and each was collapsing onto one variable. So the diagonal was imputed without
#'     them, and they are further eigenvectors of that matrix: the last block, with no iterations.}
#'   \item{Removed components}{`diagnostics$n_removed` components were strong
#'     enough to be taken out of the data before imputing. They are the first
#'     block, with no iterations.}
#'   \item{A single block}{If deflation ends in a fit that explains the covariances
#'     worse than PCA does, the loop runs again from PCA's fit, as one block.}
#'   \item{Remainder}{Total variance less signal and noise. It is zero at a
#'     converged fit with no variable on the bound, and slightly negative with some.
#'     A weighted fit keeps the deflated fit's noise, and so leaves a small one too.}
#' }
#' `diagnostics` also holds `constant`, the positions of constant variables;
#' `blank` and `blank_names`, the input positions and names of variables left out as all `NA`;
#' `obs_prior`,
#' which a separable fit uses to judge new rows; `settings`, for making the fit again;
#' `likelihood`, what an `"ml"` fit keeps for its test; `unknown`, which of the centre and
#' scale `covmat` did not tell; `closure`, for `obs_effects`; `pairs`, the positions of
#' `correlated`; `n_seen`, how often each variable of
#' incomplete data was observed; `loading_prior`, the prior of rarely observed variables; `tsp` and
#' `second_axis`, for [plot.dhpca()];
#' and the flags `from_covmat`, `smoothed` (nearly singular or
#' indefinite),
#' `safeguards`, `frequencies`, `noisy_rows`,
#' `scale_estimated` and `least_squares` (a fit to incomplete data that was
#' saved in format 1, and scores incomplete rows so).
#'
#' @section Messages:
#' All inherit `"dhpca_message"`.
#' \describe{
#'   \item{`dhpca_message_single_variable`}{One variable holds over 90% of a component,
#'     usually because of its units. Its scores are then that variable, but `sdev`
#'     counts only what it shares with the others.}
#'   \item{`dhpca_message_spare`}{The fit has spare components, as above, so it differs
#'     from principal-axis factoring at that rank. To iterate them all the same, give
#'     `covmat` with no `n_obs`.}
#'   \item{`dhpca_message_copies`}{The likelihood goes on rising as the noise of these variables
#'     falls, even at \eqn{10^{-9}} of their variance. Their `noise_var` is left at a
#'     floor, of up to 0.5% of that variance. If they are exact copies or sums, drop one. If a huge
#'     component hides their noise, the default method can find it in complete data.}
#'   \item{`dhpca_message_noisy_rows`}{Some row's residual sum of squares exceeds what chance
#'     would give, by over 40% of the weakest component's. That is enough to bias the component.}
#'   \item{`dhpca_message_indefinite`}{`covmat` has a negative eigenvalue, as pairwise and
#'     polychoric correlations may. It was fitted as given.}
#'   \item{`dhpca_message_correlated`}{The pairs that `correlated = "auto"` found.}
#'   \item{`dhpca_message_closed`, `dhpca_message_nearly_closed`}{The rows sum to a constant, and
#'     an effect was assumed; or they nearly do, and none was. See `obs_effects` in [dhpca()].}
#'   \item{`dhpca_message_new_rows`}{`data` differs from what a weighted fit was given, so its
#'     rows were taken as new and unweighted. Or `augment()` was given rows that were not fitted.}
#'   \item{`dhpca_message_test`}{From `glance()` or `anova()`: why a test is lacking or in doubt.}
#'   \item{`dhpca_message_serial`, `dhpca_message_standardised`}{From [confint.dhpca()]:
#'     neighbouring rows are alike, so give `clusters`; the data was standardised beforehand.}
#'   \item{`dhpca_message_second_axis`}{A fit of rank 1 was drawn with a second axis, which is
#'     within the noise.}
#'   \item{`dhpca_message_no_data`}{[as_prcomp()] did not find the fitted data.}
#'   \item{`dhpca_message_dropped`}{A formula's default `na.action` dropped incomplete
#'     rows. Giving `na.action` yourself is silent.}
#'   \item{`dhpca_message_blank`}{Rows or columns that are all `NA` were left out.}
#'   \item{`dhpca_message_symmetric`}{`x` may be a covariance matrix, or half of one.}
#'   \item{`dhpca_message_rank`, `dhpca_message_progress`}{The rank chosen; progress.}
#' }
#'
#' @section Errors:
#' All inherit `"dhpca_error"`, with one of the subclasses `dhpca_error_argument`,
#' `_rank`, `_type`, `_text` (numbers read as text), `_non_finite`, `_missing`,
#' `_constant`, `_size`, `_covmat`, `_formula`, `_sparse`, `_weights`, `_counts`,
#' `_variables` (columns
#' that do not match), `_no_scores`, `_intervals`, `_unsupported`,
#' `_source` (a piece that
#' failed), `_memory`, `_package` (a suggested package is needed), `_format` (an
#' object from a later release) or `_computation`.
#'
#' @name dhpca-diagnostics
#' @examples
#' tryCatch(dhpca(iris[1:4], 2), dhpca_warning_not_identified = conditionMessage)
#' tryCatch(dhpca(iris, 1), dhpca_error = conditionMessage)
NULL
