# Cross-validation of methods and ranks. A trial is a list of each candidate's `losses`, a row for
# each observation; the `baseline` losses of the training mean; each row's `frequency`; and for each
# candidate the `reasons` why it failed and the `findings` that its fits warned of.

# Which fold each of `count` units is in. `folds` is how many, or a label for each of the `n_given`
# units, of which those at `kept` count.
assign_folds <- function(folds, n_given, kept, names = NULL, unit = "observation") {
  if (length(folds) == 1) {
    count <- check_count(folds, "folds", 2, length(kept))
    return(sample(rep_len(seq_len(count), length(kept))))
  }
  has_labels <- is.atomic(folds) && length(folds) == n_given
  labels <- if (has_labels) in_order_of(folds, names, "folds")[kept]
  if (is.null(labels) || anyNA(labels) || length(unique(labels)) < 2) {
    abort(
      "argument", "`folds` must be a count, or ", format_count(n_given), " labels, one for each ",
      unit, ", with at least two values and no NA."
    )
  }
  match(labels, unique(labels))
}

# The automatic rank, its neighbours, its half and its double.
ranks_to_try <- function(problem, max_rank, rule) {
  selection <- search_rank(with_shared_gram(problem, 5, fits = 3), max_rank, rule)
  rank <- max(selection$rank, 1)
  ranks <- c(ceiling(rank / 2), rank + -1:1, max(2 * rank, 3))
  pmin(pmax(ranks, 1), selection$size_limit)
}

candidate_grid <- function(methods, ranks) {
  as_frame(list(method = rep(methods, each = length(ranks)), rank = rep(ranks, length(methods))))
}

# Runs `attempt(k)`, which gives `losses` and `findings`, for each candidate that has not failed.
try_candidates <- function(trial, rows, attempt, tick) {
  for (k in seq_along(trial$reasons)) {
    tick()
    if (!is.na(trial$reasons[[k]])) next
    result <- tryCatch(catch_memory(attempt(k)), dhpca_error = conditionMessage)
    if (is.character(result)) {
      trial$reasons[[k]] <- result
    } else {
      trial$losses[rows, k] <- result$losses
      trial$findings[k] <- list(c(trial$findings[[k]], result$findings))
    }
  }
  trial
}

new_trial <- function(baseline, n_candidates, frequency = 1) {
  list(
    losses = matrix(0, length(baseline), n_candidates), baseline = baseline, frequency = frequency,
    reasons = rep(NA_character_, n_candidates), findings = vector("list", n_candidates)
  )
}

# `candidates` has a `method` and a `rank` in each row.
cross_validate <- function(prepared, fold, candidates, control, tick) {
  whole <- prepared$problem
  engine <- whole$engine
  held <- split(seq_along(fold), fold)
  spread <- held_out_spread(prepared, held)
  weight <- squared_weights(whole) / sum(is.finite(spread))
  trial <- new_trial(numeric(length(fold)), nrow(candidates), whole$frequency)
  stored <- is.null(whole$holes) && choose_solver(whole, max(candidates$rank), 2) != "matrix_free"
  products <- if (stored) view_gram(whole$view, engine)
  for (rows in held) {
    part <- split_fold(prepared, rows)
    view <- revise(part$view, multiplier = 1 / spread + tiny)
    trial$baseline[rows] <- weight[rows] * view_squares(view, engine, per_variable = FALSE)
    training <- part$training
    if (stored) {
      shared <- products_without(products, whole, part$input, rows, training$problem)
      training$problem <- revise(training$problem, products = shared)
    }
    training$problem <- with_shared_gram(training$problem, max(candidates$rank), 2)
    trial <- try_candidates(trial, rows, tick = tick, function(k) {
      name <- candidates$method[[k]]
      rank <- check_rank(candidates$rank[[k]], training$problem)
      settings <- method_settings(method_of(name), control)
      # From its own start: a neighbour's saves little, and can end at another optimum than the
      # call that the user will make.
      fit <- refit(training, name, rank, settings)
      errors <- held_out_errors(r_squared_model(fit, engine), part$input, part$holes, spread)
      list(
        losses = weight[rows] * errors,
        findings = fit_findings(fit, length(settings$iterations) == 0, training$problem$dof)
      )
    })
  }
  trial
}

# The `training` problem, and the held-out `input`, its `holes`, and its `view` about the training
# centre.
split_fold <- function(prepared, rows) {
  times <- replace(rep(1, prepared$problem$view$n_obs), rows, 0)
  training <- resample_problem(prepared, times)
  input <- input_of_rows(prepared, rows)
  holes <- if (!is.null(prepared$problem$holes)) holes_of(input, prepared$problem$engine)
  view <- fill_holes(revise(input$view, center = training$problem$view$center), holes)
  list(training = training, input = input, holes = holes, view = view)
}

# The root of each variable's held-out squares about its training centres; infinite if it has none.
held_out_spread <- function(prepared, held) {
  whole <- prepared$problem
  squares <- Reduce(`+`, lapply(held, function(rows) {
    view <- revise(
      split_fold(prepared, rows)$view, multiplier = whole$view$multiplier,
      obs_weight = whole$view$obs_weight[rows]
    )
    view_squares(view, whole$engine)
  }))
  counts <- seq_along(squares) %in% whole$active & squares > 0
  ifelse(counts, sqrt(squares) / whole$view$multiplier, Inf)
}

# Cross-validation of a tensor, whose held-out cells are fitted as missing.

# `cells` are the positions of those that are seen, and `fold` has an entry for each.
cross_validate_tensor <- function(x, cells, fold, candidates, options, engine, tick) {
  held <- split(seq_along(fold), fold)
  # In range, whatever the units.
  unit <- power_of_two(max(abs(x[cells])))
  values <- x[cells] / unit
  baseline <- numeric(length(cells))
  for (rows in held) baseline[rows] <- (values[rows] - mean(values[-rows]))^2
  trial <- new_trial(baseline / sum(baseline), nrow(candidates))
  for (rows in held) {
    training <- replace(x, cells[rows], NA)
    trial <- try_candidates(trial, rows, tick = tick, function(k) {
      fit <- tucker_of(training, candidates$rank[[k]], candidates$method[[k]], options, engine)
      fill <- expand_core(fit$core, fit$factors, engine)[cells[rows]] / unit
      list(
        losses = (fill - values[rows])^2 / sum(baseline), findings = tensor_findings(fit, options)
      )
    })
  }
  trial
}

# The automatic ranks, and a third fewer and more.
tensor_ranks_to_try <- function(x, options, engine) {
  ranks <- suppressMessages(choose_tensor_ranks(x, options, engine), "dhpca_message_rank")$ranks
  lapply(
    -1:1, function(step) feasible_ranks(pmin(pmax(ranks + step * ceiling(ranks / 3), 1), dim(x)))
  )
}
