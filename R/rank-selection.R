# What a rule found. Users get it as it is; ?select_rank explains the fields.
new_selection <- function(rank, spectrum, edge, max_rank, at_limit, at_rounding) {
  structure(class = "dhpca_rank", list(
    rank = rank, spectrum = spectrum, edge = edge, max_rank = max_rank, at_limit = at_limit,
    at_rounding = at_rounding, format_version = format_version
  ))
}

default_max_rank <- 20L

describe_selection <- function(selection) {
  if (selection$rank == 0) {
    return("No component stands above the noise.")
  }
  if (selection$at_rounding) {
    return(paste0("Chose rank ", selection$rank, ": any weaker component is lost to rounding."))
  }
  if (!selection$at_limit) {
    return(paste0("Chose rank ", selection$rank, ": no more components stand above the noise."))
  }
  paste0(
    "Chose rank ", selection$rank, ", the most that `max_rank` and the size of the data allow, ",
    "though more components stand above the noise. ",
    "Plot this result (for a fit, its `selection`), and choose."
  )
}
