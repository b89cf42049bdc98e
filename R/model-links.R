# Whether the pattern of missing cells links the variables. Two sets of variables each fix their own
# loadings only up to a rotation, and it takes as many shared variables as the rank to tie the two
# rotations together. See "Missing cells" in the methods vignette.

# When no single row links a variable to a set, up to this many are tried by their pairwise counts.
most_tried_links <- 200

# The sets of variables, as positions, within which the loadings are tied. They may overlap. NULL if
# one set holds them all.
unlinked_sets <- function(problem, rank) {
  holes <- problem$holes
  whole <- c(sum(holes$per_obs == 0), sum(holes$per_variable[problem$active] == 0))
  if (is.null(holes) || max(whole) >= rank) {
    return(NULL)
  }
  links <- new_links(problem, rank)
  cells <- links$cells
  sets <- list()
  # A variable with so few cells takes its loadings from the prior, and starts no set.
  left <- links$active & links$n_seen > rank
  while (any(left)) {
    # Too few fuller rows link nothing, so a set starts from the variables of a typical one.
    rows <- which(links$rows_of(which.max(left * links$n_seen)) > 0)
    seed <- rows[order(-cells[rows])][[min(rank, length(rows))]]
    in_seed <- drop(links$count_seen(seq_along(cells) == seed, TRUE)) > 0
    set <- grow_set(links$active & in_seed, links)
    # Cells as scattered as ratings form no block to start from. They need only be connected.
    if (is.null(set)) {
      return(if (rank > 1) unlinked_sets(problem, 1))
    }
    sets <- with_set(sets, set, links)
    left[unlist(sets)] <- FALSE
  }
  if (length(sets) > 1) sets[order(vapply(sets, min, 0))]
}

new_links <- function(problem, rank) {
  holes <- problem$holes
  active <- seq_len(problem$n_vars) %in% problem$active
  # Of the flagged variables, how many each row has; or the reverse.
  count_seen <- function(flags, per_variable) {
    flags <- as.matrix(flags) + 0
    t(colSums(flags) - t(sum_over_holes(holes, flags, problem$engine, per_variable)))
  }
  list(
    rank = rank, active = active, count_seen = count_seen, cells = drop(count_seen(active, FALSE)),
    n_seen = length(holes$per_obs) - holes$per_variable,
    rows_of = function(variables) count_seen(outer(seq_along(active), variables, "=="), FALSE)
  )
}

# The flags of a `set`, with every variable that links to it. NULL if the rows that hold the set do
# not tie most of it together.
grow_set <- function(set, links) {
  count_seen <- links$count_seen
  # A variable or a row with fewer cells than the rank is linked by all that it has.
  needed_rows <- pmin(links$n_seen, links$rank)
  repeat {
    inside <- drop(count_seen(set, FALSE))
    linking <- inside >= pmax(pmin(links$cells - 1, links$rank), 1)
    held <- drop(count_seen(linking, TRUE)) >= needed_rows
    joined <- links$active & !set & held
    if (!any(joined)) {
      if (mean(held[set]) < 1 / 2) {
        return(NULL)
      }
      # No one row need hold enough of the set, if several kinds of row do between them.
      outside <- which(links$active & !set)
      nearest <- outside[order(-count_seen(inside, TRUE)[outside])]
      for (tried in in_chunks(utils::head(nearest, most_tried_links), length(links$cells))) {
        together <- t(count_seen(links$rows_of(tried), TRUE)[set, , drop = FALSE])
        joined[tried] <- rowSums(together >= needed_rows[tried]) >= min(links$rank, sum(set))
      }
    }
    if (!any(joined)) {
      return(set)
    }
    set <- set | joined
  }
}

# The `sets` and one more, which takes in those that it is tied to.
with_set <- function(sets, set, links) {
  repeat {
    tied <- vapply(sets, function(other) sum(set[other]) >= min(links$rank, length(other)), NA)
    if (!any(tied)) break
    set <- replace(set, unlist(sets[tied]), TRUE)
    set <- grow_set(set, links) %||% set
    sets <- sets[!tied]
  }
  c(sets, list(which(set)))
}

# Flags the unlinked sets that each row has observed: those of which it has a variable in no other
# set.
seen_sets <- function(sets, holes, n_obs, n_vars, engine) {
  if (!is.null(sets)) {
    member <- vapply(sets, function(set) seq_len(n_vars) %in% set, logical(n_vars))
    sum_over_seen(holes, member * (rowSums(member) == 1) + 0, n_obs, engine) > 0
  }
}

# A row's factors are known in another set's terms only along the loadings of the variables that the
# sets share. The part of the signal that is then unknown is tcrossprod(factors, loadings), and its
# variance is tcrossprod(rows, variances). Each kind of row adds columns for each set that it lacks.
unlinked_products <- function(fit, scored) {
  sets <- fit$diagnostics$unlinked
  seen <- scored$seen_sets
  loadings <- unname(unclass(fit$loadings))
  scores <- scored$scores
  parts <- list(factors = scores, loadings = loadings, rows = scores, variances = loadings)
  parts <- lapply(parts, function(x) matrix(0, nrow(x), 0))
  for (rows in if (!is.null(seen)) split(seq_len(nrow(seen)), apply(seen, 1, toString))) {
    own <- seen[rows[[1]], ] %in% TRUE
    inside <- seq_len(nrow(seen)) %in% rows
    factors <- inside * scale_columns(scores, 1 / (fit$sdev + tiny))
    # A variable of several unseen sets is dealt with in the first.
    done <- known <- unlist(sets[own])
    for (set in sets[!own & any(own)]) {
      unknown <- loadings * seq_len(nrow(loadings)) %in% setdiff(set, done)
      done <- c(done, set)
      shared <- t(loadings[intersect(set, known), , drop = FALSE])
      if (length(shared) > 0) unknown <- t(qr.resid(qr(shared), t(unknown)))
      parts <- Map(cbind, parts, list(factors, unknown, inside, rowSums(unknown^2)))
    }
  }
  parts
}
