# Each observation's factors, given the cells that it has.

# Regresses each observation on `basis`, whose rows have been divided by the noise's standard
# deviation. `evidence` is the data, divided alike and with missing cells as zero, times `basis`.
#
# prior              the factors' prior precisions, which `prior_scale` multiplies row by row
# offset             is subtracted from each variable first
# loading_variance   is added to the precisions, for each variable that the row has seen
# moments            a `weight` for each row, to have the sums of src/estimate/systems.h
#
# Returns the `solutions`, with each row's `log_determinants` of precision and the squares that it
# has `explained`. Only `rows` need a system of their `own`; the rest share a `common` inverse.
regress_observations <- function(evidence, basis, holes, engine, prior = 0, prior_scale = NULL,
                                 offset = 0, loading_variance = NULL, moments = NULL,
                                 inverses = FALSE) {
  rank <- ncol(basis)
  prior <- rep_len(as.double(prior), rank)
  holed <- holes$columns %||% integer()
  offset <- matrix(offset, nrow(basis))
  holed_design <- cbind(basis[holed, , drop = FALSE], offset[holed], deparse.level = 0)
  shared <- bordered_cross(basis, offset, replace(rep(1, nrow(basis)), holed, 0), engine)
  whole <- shared + thin_cross(holed_design, holed_design, engine)
  loading_variance <- loading_variance %||% matrix(0, length(holed), rank)
  common <- invert_system(
    whole[-(rank + 1), -(rank + 1)], prior + colSums(loading_variance), engine
  )
  rows <- if (is.null(prior_scale)) holes$rows else seq_len(nrow(evidence))
  all_own <- length(rows) == nrow(evidence)
  own <- if (length(rows) > 0) {
    regress_lines(engine, list(
      right_sides = if (all_own) evidence else evidence[rows, , drop = FALSE], shared = shared,
      prior = prior, prior_scale = prior_scale %||% rep(1, length(rows)), inverses = inverses,
      positions = length(holed), basis = holed_design, diagonal = loading_variance,
      by_line = holes_by_row(holes, rows),
      moments = if (!is.null(moments)) c(holes$pattern[c("line_start", "index")], moments)
    ))
  }
  solved <- if (all_own && !is.null(own)) {
    own[c("solutions", "explained", "log_determinants")]
  } else {
    solve_shared(evidence, whole[rank + 1, -(rank + 1)], common, rows, own, engine)
  }
  c(solved, list(rows = rows, own = own, common = common$inverse))
}

# Every row by the `common` system, once `shift` is off its evidence, but for those with their
# `own`.
solve_shared <- function(evidence, shift, common, rows, own, engine) {
  if (isTRUE(any(shift != 0))) evidence <- evidence - rep(shift, each = nrow(evidence))
  solutions <- thin_product(evidence, common$inverse, engine)
  explained <- replace(rowSums(evidence * solutions), rows, own$explained)
  solutions[rows, ] <- own$solutions %||% numeric()
  log_determinants <- rep(common$log_determinant, nrow(evidence))
  list(
    solutions = solutions, explained = explained,
    log_determinants = replace(log_determinants, rows, own$log_determinants)
  )
}

# crossprod(cbind(x, column) * sqrt(weights)), with no copy of `x`.
bordered_cross <- function(x, column, weights, engine) {
  border <- c(thin_cross(x, column * weights, engine), sum(column^2 * weights))
  cbind(
    rbind(thin_cross(x, x, engine, weights), border[-length(border)]), border, deparse.level = 0
  )
}

# The `inverse` and `log_determinant` of a positive definite matrix plus diag(prior); NaN if it is
# singular.
invert_system <- function(matrix, prior, engine) {
  order <- length(prior)
  solved <- solve_systems(engine, list(
    right_sides = matrix(0, 1, order), shared = pad_system(matrix), prior = prior, prior_scale = 1,
    inverses = TRUE, own = numeric(packed_width(order - 1))
  ))
  list(inverse = unpack(solved$inverses, order), log_determinant = solved$log_determinants)
}

# With the row and column that stand for the right side.
pad_system <- function(matrix) rbind(cbind(matrix, 0), 0)

# A packed row for each observation, from regress_observations() with `inverses`.
row_inverses <- function(solved) {
  common <- pack(solved$common)
  inverses <- matrix(common, nrow(solved$solutions), length(common), byrow = TRUE)
  if (!is.null(solved$own)) {
    inverses[solved$rows, ] <- t(solved$own$inverses[seq_along(common), , drop = FALSE])
  }
  inverses
}
