# New data as a view of a fit's variables, and its scores.

score_new_data <- function(fit, newdata, kind = fit$scores) {
  score_matched(fit, matching_input(fit, newdata), kind)
}

# What score_input() gives, with the `input` and its `holes`.
score_matched <- function(fit, input, kind) {
  if (input$view$n_obs == 0) {
    return(list(scores = matrix(0, 0, fit$rank, dimnames = list(NULL, colnames(fit$rotation)))))
  }
  engine <- quiet_engine()
  holes <- holes_of(input, engine)
  c(score_input(fit, input, holes, kind, engine), list(input = input, holes = holes))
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
  list(scores = scores, obs_noise = fit$obs_noise, size = fit$size)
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
  input <- as_input(newdata, fit$variables, "newdata")
  positions <- match_variables(fit, input$var_names, input$view$n_vars)
  if (identical(positions, seq_len(input$view$n_vars))) {
    return(input)
  }
  subset_input(input, seq_len(input$view$n_obs), positions)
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

quiet_engine <- function() new_engine(dhpca_control(progress = FALSE))
