# Observation i may have an unknown multiple of some known vectors: x_i + H c_i. Taking those
# effects out closes the row, so that W'x_i is the same for all. See "An effect for each
# observation" in the methods vignette.

# The closure of the effects in the columns of `direction`. They are taken out by least squares, in
# which each variable is multiplied by its `root`; that is 0 for a constant one. The result has H as
# `direction` and W as `weights`, with W'H = I. For `shares`, H is the variables' means.
new_closure <- function(direction, root, shares = FALSE) {
  axes <- orthonormalise(unname(as.matrix(direction)) * root)
  weights <- axes * root
  # This sets the likelihood's scale: it is that of the variables that are not implied.
  implied <- if (ncol(axes) == 1) max(which(direction * root != 0)) else implied_variables(weights)
  turn <- weights[implied, , drop = FALSE]
  list(
    direction = tcrossprod(axes / (root + (root == 0)), turn) * (root > 0),
    weights = weights %*% solve(turn), shares = shares, root = unname(root)
  )
}

# A share of a whole is divided by the row's total, and so moves in proportion to its mean.
shares_closure <- function(mean, varies = mean > 0) {
  new_closure(mean, varies / sqrt(abs(mean) + !varies), shares = TRUE)
}

# The closure of the same variables, once their means are `center`.
recentre_closure <- function(closure, center) {
  if (isTRUE(closure$shares)) shares_closure(center, closure$root > 0 & center > 0) else closure
}

# As many variables as there are effects, which follow from the others in a closed row. Of equal
# choices it takes the last.
implied_variables <- function(weights) {
  reversed <- rev(seq_len(nrow(weights)))
  sizes <- signif(t(weights[reversed, , drop = FALSE]), 12)
  reversed[qr(sizes, LAPACK = TRUE)$pivot[seq_len(ncol(weights))]]
}

# The same closure, of variables that are each multiplied by `factor`.
scale_closure <- function(closure, factor) {
  if (!is.null(closure)) {
    revise(
      closure, direction = closure$direction * factor, weights = closure$weights / factor,
      root = closure$root / factor
    )
  }
}

close_columns <- function(x, closure) x - closure$direction %*% crossprod(closure$weights, x)

# The variances once rows are closed, from their `own` and their covariances `with_sums`, W'x.
closed_variances <- function(own, closure, with_sums = own * closure$weights) {
  of_sums <- closure$direction %*% crossprod(closure$weights, with_sums)
  own + rowSums(closure$direction * (of_sums - 2 * with_sums))
}

# A `basis` of the effects, and the orthonormal `axes` that it becomes when each variable is
# multiplied by its root. The axes are the same in any units.
effect_basis <- function(closure) {
  root <- closure$root
  axes <- orthonormalise(closure$direction * root) * (root > 0)
  list(axes = axes, basis = axes / (root + (root == 0)))
}

# A prior precision this far under the information is flat, yet leaves no system singular.
flat_prior <- 1e-12

# An incomplete row may lack all the variables of some effect. For each incomplete row, this gives
# the packed `projectors` on such combinations of the `axes`, and for each row their `count`.
# NULL if there are none. A prior along them alone changes nothing that the row has observed.
unseen_effects <- function(holes, axes, engine) {
  if (is.null(holes)) {
    return(NULL)
  }
  order <- ncol(axes)
  n_obs <- length(holes$per_obs)
  solved <- regress_observations(
    matrix(0, n_obs, order), axes, holes, engine, flat_prior, inverses = TRUE
  )
  projectors <- flat_prior * solved$inverses[seq_len(choose(order + 1, 2)), , drop = FALSE]
  count <- round(drop(pack(diag(order)) %*% projectors))
  if (any(count > 0)) {
    list(
      projectors = scale_columns(projectors, count > 0), order = order,
      count = replace(numeric(n_obs), holes$rows, count)
    )
  }
}

# The least-squares effects in the rows of a view, over their observed cells, as `scores` on a
# `basis`. The closure is in the view's units, and the missing cells read as zero.
row_effects <- function(view, holes, closure, engine) {
  effects <- effect_basis(closure)
  scores <- view_multiply(revise(view, obs_weight = NULL), effects$axes * closure$root, engine)
  # The scores get the sizes of 1 that single precision needs.
  size <- power_of_two(max(abs(range(scores))))
  scores <- scores / size
  if (!is.null(holes)) {
    unseen <- unseen_effects(holes, effects$axes, engine)
    scores <- regress_observations(scores, effects$axes, holes, engine, unseen = unseen)$solutions
  }
  list(scores = scores, basis = effects$basis * size)
}

# The input with the effects taken from each row's deviation from `center`. The data is not copied,
# but for the values of a matrix whose unstored cells are missing.
remove_effects <- function(input, holes, closure, center, engine) {
  view <- input$view
  centred <- fill_holes(revise(view, center = unname(center) + view$center), holes)
  effects <- row_effects(centred, holes, closure, engine)
  if (view$stored_only) {
    view$values <- (view$values %||% 1) - stored_cells(view, effects$scores, effects$basis, engine)
  } else {
    at_holes <- at_holes(holes, effects$scores, effects$basis, engine)
    view$effects <- c(effects, list(at_holes = at_holes))
  }
  revise(input, view = view, effects = effects)
}

# A view with no missing cell, with its rows closed.
close_view <- function(view, closure, engine) {
  effects <- row_effects(view, NULL, scale_closure(closure, view$multiplier), engine)
  effects$basis <- effects$basis / view$multiplier
  revise(view, effects = add_effects(view$effects, effects))
}

# The `input` of a weigh_sample() without its effects, and the `center` and `closure` that go with
# it. An estimated centre keeps the rows' mean effect. With missing cells the means and the effects
# are fitted in turns; they only start EM, and give the scale.
close_sample <- function(sample, closure, center, center_estimated, engine) {
  holes <- sample$holes
  weight <- sample$view$obs_weight %||% rep(1, sample$view$n_obs)
  for (step in seq_len(most_rounds)) {
    input <- remove_effects(sample$input, holes, closure, center, engine)
    closed <- list(input = input, center = center, closure = closure)
    if (is.null(holes) || !center_estimated) break
    view <- fill_holes(revise(input$view, center = center, obs_weight = weight), holes)
    shift <- drop(view_cross(view, as.matrix(weight), engine)) /
      seen_weights(holes, weight^2, view$n_vars, engine) * (closure$root > 0)
    if (all(abs(shift) <= full_accuracy * sample$summary$largest_deviation)) break
    center <- center + shift
    closure <- recentre_closure(closure, center)
  }
  closed
}

# ---- What the user declares ----

# The `closure` and `matrix` of the observations' effects, as `how` has them or else from `guess()`.
settle_effects <- function(how, kept, mean, varies, guess) {
  obs_effects <- how$obs_effects %||% if (how$counts) "size"
  if (!is.null(how$noise)) {
    list(closure = how$noise$closure)
  } else if (is.null(obs_effects)) {
    guessed <- guess()
    c(guessed, list(guess = guessed))
  } else if (how$counts) {
    closes <- !isFALSE(obs_effects) && sum(varies) >= 3
    if (closes) list(closure = shares_closure(mean, varies), matrix = cbind(size = mean))
  } else if (!isFALSE(obs_effects)) {
    c(declared_effects(obs_effects, kept, mean, varies), declared = TRUE)
  }
}

# `closure` is in the data's units, and the problem's variables are those times `factor`.
with_closure <- function(prepared, effects, closure, factor = 1) {
  origin <- prepared$origin
  matrix <- effects$matrix
  if (!is.null(matrix)) rownames(matrix) <- origin$var_names
  list(
    problem = revise(
      prepared$problem, closure = scale_closure(closure, factor),
      declared = isTRUE(effects$declared) && !is.null(closure)
    ),
    origin = revise(origin, closure = closure, obs_effects = matrix, guess = effects$guess)
  )
}

# The `closure` of the user's `obs_effects`, and those as a `matrix`. `kept` flags the variables of
# the input that are fitted, and the other arguments are of those. The `mean` may be unknown.
declared_effects <- function(obs_effects, kept, mean, varies) {
  names <- names(kept)[kept]
  if (identical(obs_effects, "size")) {
    if (is.null(mean)) refuse_effects("= \"size\"", " needs the means. Give a list from `cov.wt()`")
    if (any(varies & mean <= 0)) {
      refuse_effects(
        "= \"size\"", " needs positive means, which ", list_names(which(varies & mean <= 0), names),
        " lacks. Is it a \"level\"?"
      )
    }
  }
  effects <- if (identical(obs_effects, "size")) {
    cbind(size = mean)
  } else {
    read_effects(obs_effects, kept)
  }
  # A constant variable has no effect, and neither has a set of such.
  columns <- independent_columns(effects * varies)
  if (sum(varies) - length(columns) < 2) {
    refuse_effects(
      "", " leaves too few dimensions: ", count_of(length(columns), "effect"), " in ",
      count_of(sum(varies), "non-constant variable")
    )
  }
  if (length(columns) == 0) {
    return(NULL)
  }
  closure <- if (identical(obs_effects, "size")) {
    shares_closure(mean, varies)
  } else {
    new_closure(effects[, columns, drop = FALSE], as.double(varies))
  }
  check_contrasts(effect_basis(closure)$axes, names)
  list(closure = closure, matrix = effects[, columns, drop = FALSE])
}

# A variable's noise is identified only if the effects leave it a contrast of its own. That fails if
# its row of the projector I - axes axes' is zero, or is parallel to another's.
check_contrasts <- function(axes, names) {
  slack <- sqrt(.Machine$double.eps)
  left <- 1 - rowSums(axes^2)
  if (any(left < slack)) {
    refuse_effects(
      "", " leaves nothing of ", list_names(which(left < slack), names), ", which has an effect ",
      "to itself. Label it NA, or leave it out. Numbers that are not labels go in a matrix"
    )
  }
  for (j in which(left < 1 / 2 + slack)) {
    twins <- which(drop(axes %*% axes[j, ])^2 > (1 - slack) * left * left[[j]])
    if (length(setdiff(twins, j)) > 0) {
      refuse_effects(
        "", " leaves one contrast of ", list_names(sort(union(j, twins)), names), ", so their ",
        "noise cannot be told apart. Use that contrast as one variable"
      )
    }
  }
}
