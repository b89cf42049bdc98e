# The regression of each observation on a few columns, over the cells that it has.

# Regresses each observation on `basis`, whose rows have been divided by the noise's standard
# deviation. `evidence` is the data, divided alike and with missing cells as zero, times `basis`.
# `prior` has the factors' prior precisions, which `prior_scale` multiplies row by row.
# `extra_products` are added to the basis's own, for every row. With `shrinkage`, so is
# directions diag(whole - lacking[i, ]) directions' for row i. The last columns of `basis` may be
# effects, and what is `unseen` of those is added too, as unseen_effects() gives it.
#
# Returns the `solutions`, with each row's `log_determinants` of precision and the squares that it
# has `explained`. Only `rows` need a system of their own, and have `variances` and, if asked,
# packed `inverses`. The rest share a `common` inverse.
regress_observations <- function(evidence, basis, holes, engine, prior = 0, prior_scale = NULL,
                                 inverses = FALSE, extra_products = NULL, shrinkage = NULL,
                                 unseen = NULL) {
  rows <- if (is.null(prior_scale)) holes$rows %||% integer() else seq_len(nrow(evidence))
  own_products <- NULL
  if (!is.null(shrinkage)) {
    directions <- matrix(0, ncol(basis), length(shrinkage$whole))
    directions[seq_along(shrinkage$whole), ] <- shrinkage$directions
    extra_products <- (extra_products %||% 0) + directions %*% (shrinkage$whole * t(directions))
    own_products <- if (!is.null(shrinkage$lacking)) {
      -thin_product(packed_squares(directions), t(shrinkage$lacking[rows, , drop = FALSE]), engine)
    }
  }
  if (!is.null(unseen)) {
    last <- utils::tail(seq_len(ncol(basis)), unseen$order)
    at <- pack(packed_positions(ncol(basis))[last, last, drop = FALSE])
    own_products <- own_products %||% matrix(0, packed_length(ncol(basis)), length(rows))
    own <- match(holes$rows, rows)
    own_products[at, own] <- own_products[at, own] + unseen$projectors
  }
  solved <- native_regress(list(
    evidence = evidence, basis = basis, n_obs = nrow(evidence), n_vars = nrow(basis),
    prior = rep_len(as.double(prior), ncol(basis)), prior_scale = prior_scale, rows = rows,
    columns = holes$columns %||% integer(), by_row = holes_by_row(holes, rows), inverses = inverses,
    extra_products = extra_products, own_products = own_products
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
