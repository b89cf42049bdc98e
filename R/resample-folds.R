# Cross-validation of methods and ranks. See "Comparing" in the methods vignette.

# ---- Folds ----

# Up to this many observations are assigned to folds one by one. Beyond it, the copies of a row with
# a frequency are split by binomial draws, to save memory.
most_dealt <- 1e6

# Each fold's `rows`, and the `share` of each row's `frequency` that it holds out. `folds` is how
# many, or a label for each of the `n_given` units, of which those at `kept` count.
assign_folds <- function(folds, n_given, kept, names = NULL, frequency = 1, unit = "observation") {
  whole_rows <- function(fold) {
    lapply(unname(split(seq_along(fold), fold)), function(rows) list(rows = rows, share = 1))
  }
  if (length(folds) == 1) {
    copies <- rep_len(pmax(round(frequency), 1), length(kept))
    count <- check_count(folds, "folds", 2, min(sum(copies), .Machine$integer.max))
    deal <- function() sample(rep_len(seq_len(count), sum(copies)))
    return(if (all(copies == 1)) whole_rows(deal()) else share_out_rows(copies, count, deal))
  }
  has_labels <- is.atomic(folds) && length(folds) == n_given
  labels <- if (has_labels) in_order_of(folds, names, "folds")[kept]
  if (is.null(labels) || anyNA(labels) || length(unique(labels)) < 2) {
    abort(
      "argument", "`folds` must be a count, or ", format_count(n_given), " labels, one for each ",
      unit, ", with at least two values and no NA."
    )
  }
  whole_rows(match(labels, unique(labels)))
}

# A row with a frequency stands for that many copies, and each copy gets a fold of its own.
share_out_rows <- function(copies, count, deal) {
  dealt <- if (sum(copies) <= most_dealt) split(rep(seq_along(copies), copies), deal())
  left <- copies
  lapply(seq_len(count), function(k) {
    held <- if (is.null(dealt)) {
      stats::rbinom(length(left), left, 1 / (count + 1 - k))
    } else {
      tabulate(dealt[[k]], length(copies))
    }
    left <<- left - held
    list(rows = which(held > 0), share = (held / copies)[held > 0])
  })
}

# ---- Trials ----

# A case is a row of one fold; the folds' cases follow one another. Losses are shares of a total.
new_trial <- function(folds, labelled, run, baseline, centred = baseline, frequency = 1,
                      nothing = NULL, var_names = NULL) {
  list(
    n_folds = length(folds),
    label = if (labelled) rep(seq_along(folds), lengths(lapply(folds, `[[`, "rows"))),
    frequency = frequency, # of each case
    baseline = baseline, centred = centred, # its losses about the fit's centre, and about the mean
    nothing = nothing, # the candidate with no component, if it predicts more than the means
    run = run, # (candidates): the same, with their results
    candidates = list(),
    var_names = var_names # of the variables that count
  )
}

new_candidate <- function(method, rank, scaled = FALSE) {
  list(
    method = method, rank = rank,
    scaled = scaled, # whether it is the scaled PCA of unscaled data, which has no row in the table
    losses = NULL, # each case's part of 1 - R^2
    shares = NULL, # each variable's squared errors over its variance
    relative = NULL, # each case's part of those errors, averaged over the variables
    reason = NA_character_, findings = NULL # why it failed, and what its fits warned of
  )
}

# What `attempt(candidate)` makes of it, unless it fails or has failed.
try_candidate <- function(candidate, attempt) {
  if (!is.na(candidate$reason)) {
    return(candidate)
  }
  tryCatch(catch_memory(attempt(candidate)), dhpca_error = function(error) {
    revise(candidate, reason = conditionMessage(error))
  })
}

# ---- Ranks ----

# Tries each method at the `ranks`, and PCA `scaled` too if asked. `size(rank)` puts ranks in order.
# `beyond(rank, side)` is the next rank below (-1) or above (1), or the same one if there is none.
# If the ranks end at their best and the search may go `onward`, it does.
search_candidates <- function(trial, methods, ranks, beyond, onward, size = identity,
                              scaled = FALSE) {
  with_more <- function(some, ranks) {
    fresh <- Map(new_candidate, rep(some, each = length(ranks)), ranks, USE.NAMES = FALSE)
    if (scaled && fallback_method %in% some) {
      fresh <- c(fresh, lapply(ranks, new_candidate, method = fallback_method, TRUE))
    }
    all <- c(trial$candidates, trial$run(fresh))
    place <- vapply(all, function(one) match(one$method, methods) + one$scaled / 2, 0)
    all[order(place, vapply(all, function(one) as.double(size(one$rank)), 0))]
  }
  at_rank <- function(rank) Filter(function(one) identical(one$rank, rank), trial$candidates)
  ranks <- unique(as.list(ranks))
  running <- methods
  repeat {
    trial$candidates <- with_more(running, ranks)
    tried <- unique(lapply(trial$candidates, `[[`, "rank"))
    side <- best_end(trial$candidates, tried)
    end <- tried[[if (side > 0) length(tried) else 1]]
    ranks <- list(as.integer(beyond(end, side)))
    open <- side != 0 && !any(vapply(tried, identical, NA, ranks[[1]]))
    if (!open || !onward) break
    # High ranks take far the longest, so one other method goes on beside PCA.
    others <- Filter(function(one) one$method != fallback_method, at_rank(end))
    running <- c(fallback_method, first_near_best(others)$method)
  }
  # The rest join them at the rank that is best.
  by_size <- order(vapply(trial$candidates, function(one) as.double(size(one$rank)), 0))
  best <- first_near_best(trial$candidates[by_size])$rank
  left <- setdiff(methods, vapply(at_rank(best), `[[`, "", "method"))
  if (!is.null(best) && length(left) > 0) trial$candidates <- with_more(left, list(best))
  c(trial, list(open_end = side * open))
}

# NULL if none was fitted.
first_near_best <- function(candidates) {
  logs <- vapply(candidates, log_unexplained, 0)
  near <- which(logs <= min(logs, Inf, na.rm = TRUE) + negligible_gain[["rank"]])
  if (length(near) > 0) candidates[[near[[1]]]]
}

# -1 or 1 if the lowest or the highest of the `ranks` is better than every other; otherwise 0. The
# gain that it needs is in proportion to its distance from the next rank tried, up to a cap.
best_end <- function(candidates, ranks) {
  at <- match(lapply(candidates, `[[`, "rank"), ranks)
  best <- tapply(vapply(candidates, log_unexplained, 0), at, min, Inf, na.rm = TRUE)
  leads <- function(end, neighbour) {
    gain <- negligible_gain[["method"]] * max(abs(ranks[[end]] - ranks[[neighbour]]))
    best[[end]] < min(best[-end]) - min(gain, negligible_gain[["rank"]])
  }
  if (sum(is.finite(best)) < 2) 0 else leads(length(best), length(best) - 1) - leads(1, 2)
}

# The automatic rank, its neighbours, its half and its double.
ranks_to_try <- function(selection, highest) {
  rank <- max(selection$rank, 1)
  ranks <- c(ceiling(rank / 2), rank + -1:1, max(2 * rank, 3))
  as.integer(pmin(pmax(ranks, 1), selection$size_limit, highest))
}

# Each further rank costs more than all before it, so the steps are long.
rank_growth <- 1.5

next_rank <- function(rank, side, limit) {
  if (side > 0) max(min(ceiling(rank * rank_growth), limit), rank) else max(rank %/% rank_growth, 1)
}

# A third fewer (-1) or more (1).
next_tensor_ranks <- function(ranks, side, dim) {
  as.integer(feasible_ranks(pmin(pmax(ranks + side * ceiling(ranks / 3), 1), dim)))
}

# ---- Matrices ----

# Candidates are tried in batches whose models, which are kept from all folds, have this many cells.
most_kept_cells <- 2^24

# `counter(total)` gives a function to call at each of so many fits.
matrix_trial <- function(prepared, folds, labelled, control, counter) {
  whole <- prepared$problem
  about_centre <- about_mean <- held_out_baseline(prepared, folds)
  if (!whole$center_estimated) {
    centred <- revise(prepared, problem = revise(whole, center_estimated = TRUE))
    about_mean <- held_out_baseline(centred, folds, about_centre$spread)
  }
  spreads <- list(centre = about_centre$spread, mean = about_mean$spread)
  run <- function(candidates) {
    tick <- counter(sum(!vapply(candidates, `[[`, NA, "scaled")) * length(folds))
    # A model has its loadings, and some ten other numbers for each variable.
    cells <- (vapply(candidates, `[[`, 0, "rank") + 10) * whole$n_vars * length(folds)
    batches <- unname(split(candidates, cumsum(cells) %/% most_kept_cells))
    do.call(c, lapply(batches, cross_validate, prepared, folds, spreads, control, tick))
  }
  frequency <- rep_len(whole$frequency, whole$view$n_obs)
  new_trial(
    folds, labelled, run, about_centre$losses, about_mean$losses,
    unlist(lapply(folds, function(fold) frequency[fold$rows] * fold$share)),
    if (!is.null(whole$closure)) closed_noise_candidate(prepared, folds, about_mean),
    kept_names(prepared$origin)[is.finite(spreads$mean)]
  )
}

kept_names <- function(origin) origin$var_names %||% as.character(which(origin$kept_vars))

# A fold's rows as held_out_errors() takes them.
held_out_rows <- function(prepared, fold) {
  whole <- prepared$problem
  input <- input_of_rows(prepared, fold$rows)
  holes <- if (!is.null(whole$holes)) holes_of(input, whole$engine)
  if (!is.null(whole$closure) && !prepared$origin$counts) {
    input <- remove_effects(input, holes, whole$closure, whole$view$center, whole$engine)
  }
  list(
    input = input, holes = holes,
    weight = squared_weights(whole)[fold$rows] * fold$share,
    partners = partner_hidings(whole$pairs, whole$n_vars)
  )
}

without_fold <- function(prepared, fold) {
  times <- replace(rep(1, prepared$problem$view$n_obs), fold$rows, 1 - fold$share)
  tryCatch(resample_problem(prepared, times), dhpca_error = function(error) {
    abort("argument", "`folds` leaves too little to fit. Without one: ", conditionMessage(error))
  })
}

# The training `centers`; the root of each variable's held-out squares about them, its `spread`,
# which is infinite if that is mere rounding in numbers of this `size`; and each case's `losses`.
held_out_baseline <- function(prepared, folds, size = 0) {
  whole <- prepared$problem
  centers <- lapply(folds, function(fold) without_fold(prepared, fold)$problem$view$center)
  squares <- function(multiplier, per_variable) {
    Map(folds, centers, f = function(fold, center) {
      held <- held_out_rows(prepared, fold)
      view <- revise(
        held$input$view, center = center, multiplier = multiplier, obs_weight = sqrt(held$weight)
      )
      view_squares(fill_holes(view, held$holes), whole$engine, per_variable)
    })
  }
  spread <- sqrt(Reduce(`+`, squares(whole$view$multiplier, TRUE))) / whole$view$multiplier
  counts <- seq_along(spread) %in% whole$active &
    spread > rounding_margin * .Machine$double.eps * size
  spread[!counts] <- Inf
  losses <- unlist(squares(1 / spread + tiny, FALSE)) / sum(counts)
  list(centers = centers, spread = spread, losses = losses)
}

cross_validate <- function(candidates, prepared, folds, spreads, control, tick) {
  whole <- prepared$problem
  highest <- max(vapply(candidates, `[[`, 0, "rank"))
  stored <- is.null(whole$holes) && choose_solver(whole, highest, 2) != "matrix_free"
  products <- if (stored) view_gram(whole$view, whole$engine)
  scaled <- vapply(candidates, `[[`, NA, "scaled")
  models <- matrix(list(), length(folds), length(candidates))
  errors <- matrix(0, whole$n_vars, length(candidates))
  scalings <- list(prepared, if (any(scaled)) with_unit_variances(prepared))
  for (k in seq_along(folds)) {
    held <- held_out_rows(prepared, folds[[k]])
    for (group in split(seq_along(candidates), scaled)) {
      own <- without_fold(scalings[[1 + any(scaled[group])]], folds[[k]])
      shared <- if (stored) products_without(products, whole, held, own$problem)
      own$problem <- with_shared_gram(revise(own$problem, products = shared), highest, 2)
      for (j in group) {
        if (!scaled[[j]]) tick()
        candidates[[j]] <- try_candidate(candidates[[j]], function(candidate) {
          result <- fit_and_predict(candidate, own, whole, held, spreads$centre, control)
          models[[k, j]] <<- result$model
          errors[, j] <<- errors[, j] + result$errors
          result$candidate
        })
      }
    }
  }
  errors <- errors * (spreads$centre / spreads$mean)^2
  with_error_shares(candidates, models, errors, prepared, folds, spreads$mean)
}

# One candidate on one fold: its `model`, each variable's `errors`, and the revised `candidate`.
fit_and_predict <- function(candidate, training, whole, held, spread, control) {
  engine <- whole$engine
  rank <- check_rank(candidate$rank, whole)
  if (rank > largest_rank(training$problem)) {
    abort(
      "rank", "Without one of the `folds`, the rank can be at most ",
      floor(largest_rank(training$problem)), "."
    )
  }
  method <- method_of(candidate$method)
  if (method$takes_pairs) check_pairs_identify(whole, rank, training$origin$var_names)
  settings <- method_settings(method, control)
  # From its own start: a neighbour's saves little, and can end at another optimum than the call
  # that the user will make.
  fit <- refit(training, candidate$method, rank, settings)
  model <- fit_model(fit, engine)
  errors <- held_out_errors(model, held, spread, per_variable = TRUE)
  floored <- if (!candidate$scaled) r_squared_model(fit, engine)
  losses <- if (is.null(floored)) errors$per_row else held_out_errors(floored, held, spread)$per_row
  findings <- fit_findings(fit, length(settings$iterations) == 0, training$problem$dof)
  list(model = model, errors = errors$per_variable, candidate = revise(
    candidate, losses = c(candidate$losses, losses / sum(is.finite(spread))),
    findings = c(candidate$findings, findings)
  ))
}

# Gives each candidate its `shares` and `relative` errors. The standard error of a geometric mean
# needs each case's errors over its variables' total `errors`, so this is a second pass over the
# folds. `models` has a row for each fold, and like `errors` a column for each candidate.
with_error_shares <- function(candidates, models, errors, prepared, folds, spread) {
  counts <- is.finite(spread)
  errors <- pmax(errors, tie_share^2) # so that rounding decides nothing
  errors[!counts, ] <- 1
  for (k in seq_along(folds)) {
    held <- held_out_rows(prepared, folds[[k]])
    for (j in seq_along(candidates)) {
      candidates[[j]] <- try_candidate(candidates[[j]], function(candidate) {
        parts <- held_out_errors(models[[k, j]], held, spread * sqrt(errors[, j]))$per_row
        revise(
          candidate, shares = errors[counts, j],
          relative = c(candidate$relative, parts / sum(counts))
        )
      })
    }
  }
  candidates
}

# The candidate of rank 0, for rows with effects. Its noise variances only weigh the variables, and
# so are estimated once, from all the rows.
closed_noise_candidate <- function(prepared, folds, baseline) {
  whole <- prepared$problem
  spread <- baseline$spread
  all <- held_out_rows(prepared, list(rows = seq_len(whole$view$n_obs), share = 1))
  model <- closed_noise_model(
    all, Reduce(`+`, baseline$centers) / length(folds), spread,
    seen_weights(whole$holes, all$weight, whole$n_vars, whole$engine), prepared$origin$closure,
    whole$engine
  )
  models <- lapply(baseline$centers, function(center) revise(model, center = center))
  errors <- Reduce(`+`, Map(models, folds, f = function(model, fold) {
    held_out_errors(model, held_out_rows(prepared, fold), spread, per_variable = TRUE)$per_variable
  }))
  nothing <- list(new_candidate(NA, 0))
  with_error_shares(nothing, cbind(models), cbind(errors), prepared, folds, spread)[[1]]
}

# ---- Tensors ----

# Held-out cells are fitted as missing, and count as one variable. `cells` are the positions of
# those that are observed, and are the rows of the `folds`.
tensor_trial <- function(x, cells, folds, labelled, options, engine, counter) {
  check_slices_remain(x, cells, folds)
  # In range, whatever the units.
  unit <- power_of_two(max(abs(x[cells])))
  values <- x[cells] / unit
  baseline <- unlist(lapply(folds, function(fold) {
    held <- cells[fold$rows]
    # A new task's missing cells hold the means.
    task <- new_tensor_task(replace(x, held, NA), options, engine)
    (values[fold$rows] - unstandardise(task$x, task)[held] * (task$unit / unit))^2
  }))
  if (max(baseline) <= tie_share^2) {
    abort("constant", "`x` is constant about its means, so there is nothing to predict.")
  }
  run <- function(candidates) {
    tick <- counter(length(candidates) * length(folds))
    for (fold in folds) {
      held <- cells[fold$rows]
      training <- new_tensor_task(replace(x, held, NA), options, engine)
      started <- list()
      candidates <- lapply(candidates, try_candidate, function(candidate) {
        tick()
        key <- toString(candidate$rank)
        started[[key]] <<- started[[key]] %||% first_fill(training, candidate$rank)
        step <- fit_task(training, candidate$rank, candidate$method, started[[key]])
        fill <- unstandardise(task_signal(step), training)[held] * (training$unit / unit)
        revise(
          candidate, losses = c(candidate$losses, (fill - values[fold$rows])^2 / sum(baseline)),
          findings = c(candidate$findings, tensor_findings(step$fit, options))
        )
      })
    }
    lapply(candidates, function(candidate) {
      share <- max(sum(candidate$losses), tie_share^2)
      revise(candidate, shares = share, relative = candidate$losses / share)
    })
  }
  new_trial(folds, labelled, run, baseline / sum(baseline))
}

# A slice that is held out whole cannot be predicted from the others.
check_slices_remain <- function(x, cells, folds) {
  for (mode in seq_along(dim(x))) {
    slice <- slice.index(x, mode)[cells]
    seen <- tabulate(slice, dim(x)[[mode]])
    for (fold in folds) {
      lost <- which(seen > 0 & tabulate(slice[fold$rows], length(seen)) == seen)
      if (length(lost) > 0) {
        abort(
          "argument", "One of the `folds` holds all of slice ",
          list_names(lost, dimnames(x)[[mode]]), " of mode ", mode, ", and leaves nothing to ",
          "predict that from. Spread each slice over several folds."
        )
      }
    }
  }
}
