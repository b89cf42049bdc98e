# New data as a view of a fit's variables, and its scores.

score_new_data <- function(fit, newdata, kind = fit$scores) {
  catch_memory(score_matched(fit, matching_input(fit, newdata), kind))
}

# What score_input() gives, with the `input` and its `holes`.
score_matched <- function(fit, input, kind) {
  if (input$view$n_obs == 0) {
    return(list(scores = matrix(0, 0, fit$rank, dimnames = list(NULL, colnames(fit$rotation)))))
  }
  engine <- local_engine()
  holes <- holes_to_score(fit, input, engine)
  c(score_input(fit, input, holes, kind, engine), list(input = input, holes = holes))
}

# The first pass over new data, and its checks.
holes_to_score <- function(fit, input, engine) {
  summary <- summarise_input(input, engine)
  holes <- find_holes(input, summary)
  check_scoring_memory(input$view$n_obs, holes, fit$rank)
  if (length(fit$diagnostics$unknown) > 0) warn_if_unstandardised(fit, input, summary, holes)
  holes
}

# A fit to `covmat` takes new data as centred, and one to correlations as scaled too. New rows may
# differ from the old by half a standard deviation, beyond four times their sampling error.
warn_if_unstandardised <- function(fit, input, summary, holes) {
  model <- fit_model(fit, quiet_engine())
  view <- fill_holes(model_rows(model, input, holes)$view, holes)
  view$multiplier <- view$multiplier * model$unit / variable_sd(fit)
  count <- summary$n_observed
  allowed <- 0.5 + chance_errors / sqrt(count)
  unknown <- fit$diagnostics$unknown
  off_centre <- abs(summary$mean - view$center) * view$multiplier > allowed
  off_scale <- abs(log(view_squares(view, quiet_engine()) / count)) / 2 > allowed + 10 / count
  faulty <- which(off_centre & "center" %in% unknown | off_scale & "scale" %in% unknown)
  if (length(faulty) > 0) {
    warn_of(c(unstandardised = paste0(
      "A fit to this `covmat` has no centre", if ("scale" %in% unknown) " or scale",
      ", so it takes `newdata` as already standardised. It does not look so in ",
      describe_variables(input, faulty), ". Score `scale(newdata",
      if (!"scale" %in% unknown) ", scale = FALSE", ")`."
    )))
  }
}

# What score_input() gives, for `newdata` or else for the fitted data.
scored_rows <- function(fit, newdata, kind = NULL) {
  kind <- check_scores(kind, fit$scores)
  if (!is.null(newdata)) {
    return(score_new_data(fit, newdata, kind))
  }
  scores <- fit_scores(fit)
  if (kind != fit$scores) {
    scores <- if (kind == "regression") fit$regression_scores
    if (is.null(scores)) {
      abort("no_scores", "The fit holds no ", kind, " scores, and no data. Give that as `newdata`.")
    }
  }
  list(
    scores = scores, obs_noise = fit$obs_noise, size = fit$size,
    seen_sets = fit$diagnostics$seen_sets
  )
}

matching_input <- function(fit, newdata) {
  if (holds_numbers(newdata) && is.null(dim(newdata)) && !inherits(newdata, "dist")) {
    newdata <- stats::setNames(as_numbers(newdata), names(newdata))
    newdata <- if (fit$variables == "columns") t(newdata) else as.matrix(newdata)
  }
  if (!is.null(fit$terms)) {
    newdata <- formula_newdata(fit$terms, newdata)
  } else if (is.data.frame(newdata) && fit$variables == "columns") {
    # Chosen before conversion, so that extra columns may be of any type.
    columns <- frame_columns(newdata)
    newdata <- structure(
      columns[match_variables(fit, names(columns), length(columns))],
      class = "data.frame", row.names = .row_names_info(newdata, 0L)
    )
  }
  input <- new_data_input(fit, newdata)
  if (input$view$stored_only) input <- fit_model(fit, quiet_engine())$noise$readable(input)
  positions <- match_variables(fit, input$var_names, input$view$n_vars)
  if (identical(positions, seq_len(input$view$n_vars))) {
    return(input)
  }
  subset_input(input, seq_len(input$view$n_obs), positions)
}

# Unless the fit was told what is `unstored`, a class such as softImpute's decides.
new_data_input <- function(fit, newdata) {
  told <- fit$unstored == "missing" || !is.null(fit$call[["unstored"]])
  as_input(newdata, fit$variables, "newdata", if (told) fit$unstored)
}

match_variables <- function(fit, names, count) {
  wanted <- rownames(fit$rotation)
  blank <- fit$diagnostics$blank
  if (length(blank) > 0 && count == nrow(fit$rotation) + length(blank) &&
    (is.null(names) || is.null(wanted) || identical(names[-blank], wanted))) {
    return(seq_len(count)[-blank])
  }
  match_names(wanted, nrow(fit$rotation), names, count, "`newdata`")
}

# `cells` has the fit's variables, oriented as the data. The result also has, in their places and as
# NA, those that were left out as blank: all of them, or the ones that `data` holds.
with_blank_variables <- function(cells, fit, data = NULL) {
  blank <- fit$diagnostics$blank
  side <- if (fit$variables == "columns") 2 else 1
  shown <- rep(TRUE, nrow(fit$rotation) + length(blank))
  if (!is.null(data)) shown[blank] <- holds_blank_variables(fit, data, side)
  if (!any(shown[blank])) {
    return(cells)
  }
  at <- replace(rep(NA, length(shown)), -blank, seq_len(nrow(fit$rotation)))
  names <- dimnames(cells)[[side]][at]
  cells <- if (side == 2) cells[, at[shown], drop = FALSE] else cells[at[shown], , drop = FALSE]
  if (!is.null(names)) {
    # A fit saved in format 4 or earlier does not know the names of its blank variables.
    given <- dimnames(data)[[side]]
    known <- fit$diagnostics$blank_names %||% if (length(given) == length(at)) given[blank] else ""
    dimnames(cells)[[side]] <- replace(names, blank, known)[shown]
  }
  cells
}

holds_blank_variables <- function(fit, data, side) {
  if (is.data.frame(data) && side == 2) data <- frame_columns(data)
  given <- if (is.null(dim(data))) names(data) else dimnames(data)[[side]]
  wanted <- if (is.null(fit$terms)) fit$diagnostics$blank_names
  if (!is.null(given) && !is.null(wanted)) {
    return(wanted %in% given[!given %in% rownames(fit$rotation) | duplicated(given)])
  }
  count <- dim(data)[side] %||% length(data)
  count >= nrow(fit$rotation) + length(fit$diagnostics$blank)
}

# Each observation's distance from its own signal, in the centred and scaled units.
residual_distances <- function(fit, scored, engine = quiet_engine()) {
  if (nrow(scored$scores) == 0) {
    return(numeric())
  }
  model <- fit_model(fit, engine)
  rows <- model_rows(model, scored$input, scored$holes, scored$size)
  scores <- unname(replace(scored$scores, is.na(scored$scores), 0)) / model$unit
  basis <- unname(fit$rotation)
  if (!is.null(model$removed_effects)) {
    residuals <- residual_view(rows$view, rows$holes, scores, basis, engine)
    effects <- row_effects(residuals, rows$holes, model$closure, engine)
    scores <- cbind(scores, effects$scores)
    basis <- cbind(basis, effects$basis)
  }
  squares <- row_distances(rows$view, rows$holes, scores, basis, engine)
  replace(sqrt(squares) * model$unit, is.na(scored$scores[, 1]), NA)
}
