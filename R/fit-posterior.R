# Each observation's factors, given the cells that it has.

# Regresses each observation on `basis`, whose rows have been divided by the noise's standard
# deviation. `evidence` is the data, divided alike and with missing cells as zero, times `basis`.
# `prior` has the factors' prior precisions, which `prior_scale` multiplies row by row.
#
# Returns the `solutions`, with each row's `log_determinants` of precision and the squares that it
# has `explained`. Only `rows` need a system of their own, and have `variances` and, if asked,
# packed `inverses`. The rest share a `common` inverse.
regress_observations <- function(evidence, basis, holes, engine, prior = 0, prior_scale = NULL,
                                 inverses = FALSE) {
  rows <- if (is.null(prior_scale)) holes$rows %||% integer() else seq_len(nrow(evidence))
  solved <- native_regress(list(
    evidence = evidence, basis = basis, n_obs = nrow(evidence), n_vars = nrow(basis),
    prior = rep_len(as.double(prior), ncol(basis)), prior_scale = prior_scale, rows = rows,
    columns = holes$columns %||% integer(), by_row = holes_by_row(holes, rows), inverses = inverses
  ), engine)
  c(solved, list(rows = rows))
}

# A packed row for each observation, from regress_observations() with `inverses`.
row_inverses <- function(solved) {
  common <- pack(solved$common)
  inverses <- matrix(common, nrow(solved$solutions), length(common), byrow = TRUE)
  inverses[solved$rows, ] <- t(solved$inverses[seq_along(common), , drop = FALSE])
  inverses
}
