# The observations' effects as a matrix, from the ways that users write them. `kept` flags the
# variables of the input that are fitted, and has their names.

refuse_effects <- function(value, ...) {
  text <- paste0(trimws(paste("`obs_effects", value)), "`", ...)
  abort("argument", text, if (!endsWith(text, "?")) ".")
}

independent_columns <- function(x) {
  decomposition <- qr(scale_columns(x, 1 / power_of_two(apply(abs(x), 2, max))))
  sort(decomposition$pivot[seq_len(decomposition$rank)])
}

read_effects <- function(obs_effects, kept) {
  if (is.data.frame(obs_effects)) obs_effects <- as.matrix(obs_effects)
  if (identical(obs_effects, "level")) {
    cbind(level = rep(1, sum(kept)))
  } else if (is.matrix(obs_effects) && holds_numbers(obs_effects) && ncol(obs_effects) > 0) {
    effects_of_matrix(obs_effects, kept)
  } else if (is.atomic(obs_effects) && !is.matrix(obs_effects) && length(obs_effects) > 1) {
    labels <- rep(NA_character_, length(kept))
    at <- variable_positions(names(obs_effects), length(obs_effects), kept, "obs_effects")
    labels[at] <- replace(as.character(obs_effects), is.na(obs_effects) | obs_effects %in% "", NA)
    sets <- stats::na.omit(unique(labels[kept]))
    vapply(sets, function(set) as.double(labels[kept] %in% set), numeric(sum(kept)))
  } else {
    refuse_effects(
      "", " must be NULL, FALSE, \"level\", \"size\", a label for each variable, or a numeric ",
      "matrix with a row for each variable"
    )
  }
}

effects_of_matrix <- function(effects, kept) {
  if (!nrow(effects) %in% c(length(kept), sum(kept))) {
    refuse_effects(
      "", " has ", count_of(nrow(effects), "row"), ", and needs one for each of the ",
      count_of(length(kept), "variable")
    )
  }
  wanted <- if (nrow(effects) == length(kept)) kept else kept[kept]
  # model.matrix() numbers its rows.
  given <- if (!identical(rownames(effects), paste(seq_along(wanted)))) rownames(effects)
  rows <- name_order(given, names(wanted), "obs_effects", length(wanted))[wanted]
  effects <- matrix(
    as.double(effects), nrow(effects), dimnames = list(NULL, colnames(effects))
  )[rows, , drop = FALSE]
  faulty <- which(rowSums(!is.finite(effects)) > 0)
  if (length(faulty) > 0) {
    refuse_effects("", " is NA or infinite for ", list_names(faulty, names(kept)[kept]))
  }
  dependent <- setdiff(seq_len(ncol(effects)), independent_columns(effects))
  if (length(dependent) > 0) {
    refuse_effects(
      "", " has dependent columns: ", list_names(dependent, colnames(effects)),
      " is zero or follows from the others"
    )
  }
  effects
}
