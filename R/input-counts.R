# Counts whose totals differ by observation; see "Counts" in the methods vignette.

count_totals <- function(input, engine) {
  view <- input$view
  if (view$layout == "blocks") {
    totals_of <- function(rows) count_totals(revise(input, view = view$read(rows)), engine)
    return(unlist(lapply(view$blocks, totals_of)))
  }
  if (anyNA(view$values)) {
    abort("missing", "`", input$arg, "` has missing cells, which leave its totals unknown.")
  }
  if (min(view$values, 0) < 0) {
    abort("counts", "`", input$arg, "` has negative cells, so it does not hold counts.")
  }
  drop(view_multiply(view, matrix(1, view$n_vars), engine))
}

# Each observation over its `size`, unless that is NULL. One of size zero is left as it is.
divide_observations <- function(input, size) {
  if (is.null(size)) {
    return(input)
  }
  view <- input$view
  size[size == 0] <- 1
  if (view$layout == "blocks") {
    read <- function(rows) {
      divide_observations(revise(input, view = view$read(rows)), size[rows])$view
    }
    return(revise(input, view = revise(view, read = read)))
  }
  size <- switch(view$layout,
    dense = if (view$slab == 1) rep(size, each = view$n_vars) else size,
    by_variable = size[view$index + 1L],
    by_observation = rep(size, diff(view$line_start))
  )
  values <- unclass(view$values %||% 1) / size
  revise(input, view = revise(view, values = values))
}

# drop_blanks(), and then the rows and columns of zeros too. The input that it returns is divided
# by the sizes, which are the totals over their mean.
even_out_counts <- function(filled, engine) {
  input <- filled$input
  totals <- count_totals(input, engine)
  counted <- filled$summary$mean > 0
  if (!all(totals > 0, counted)) {
    if (!any(counted)) abort("size", "`x` holds no counts: every cell is zero.")
    filled$kept_obs <- rep_len(filled$kept_obs, max(length(totals), length(filled$kept_obs)))
    rows <- which(filled$kept_obs)
    inform_blanks(input, rows[totals == 0], which(!counted), "zero")
    filled$kept_obs[rows] <- totals > 0
    filled$kept_vars[filled$kept_vars] <- counted
    input <- subset_input(input, totals > 0, counted)
    totals <- totals[totals > 0]
  }
  size <- totals / mean(totals)
  input <- divide_observations(input, size)
  summary <- summarise_input(input, engine)
  list(filled = revise(filled, input = input, summary = summary), size = size)
}
