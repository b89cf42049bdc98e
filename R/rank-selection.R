# What a rule found. Users get it as it is; ?select_rank explains the fields.
new_selection <- function(rank, spectrum, edge, max_rank, at_limit, at_rounding, rule,
                          size_limit = NA_integer_) {
  structure(class = "dhpca_rank", list(
    rank = rank, spectrum = spectrum, edge = edge, max_rank = max_rank, at_limit = at_limit,
    at_rounding = at_rounding, rule = rule, margin = selection_margin(rank, spectrum, edge),
    size_limit = size_limit, format_version = format_version
  ))
}

# The factor by which the threshold could move before the answer did.
selection_margin <- function(rank, spectrum, edge) {
  min(spectrum[rank] / edge, edge / pmax(spectrum[rank + 1], 0), Inf, na.rm = TRUE)
}

# Where there is one, a message gives the verdict, so that it is observed even if the result is not.
selection_caveat <- function(selection) {
  if (selection$at_limit) {
    "up to the limit on the rank"
  } else if (selection$rank == 0) {
    "none of them kept"
  } else if (selection$at_rounding) {
    "down to rounding"
  }
}

describe_selection <- function(selection) {
  stands <- if (selection$rule == "distinct") "clear of the rest" else "above the noise"
  chose <- paste("Chose rank", selection$rank)
  if (selection$at_limit) {
    by_size <- isTRUE(selection$size_limit == selection$max_rank)
    return(paste0(
      chose, ", the most that ", if (by_size) "the size of the data" else "`max_rank`",
      " allows, though more components stand ", stands, ". ",
      if (by_size) "Plot" else "Raise `max_rank`, or plot",
      " this result (for a fit, its `selection`) and give `rank`."
    ))
  }
  paste0(
    if (selection$rank == 0) {
      paste0("No component stands ", stands, ".")
    } else if (selection$at_rounding) {
      paste0(chose, ": any weaker component is lost to rounding.")
    } else {
      paste0(chose, ": no more components stand ", stands, ".")
    },
    if (is_close_call(selection)) " It is a close call: look at the plot."
  )
}

# An eigenvalue within this factor of the threshold makes the choice a close call.
close_margin <- 1.1

# An eigenvalue under the threshold by less than this factor is a close call, whatever follows it.
near_miss_margin <- 1.02

# White noise itself comes near its threshold, so a value just beneath that raises no doubt unless
# it also stands apart from the next.
is_close_call <- function(selection) {
  next_two <- selection$spectrum[selection$rank + 1:2]
  barely_in <- isTRUE(selection$spectrum[selection$rank] < close_margin * selection$edge)
  barely_out <- isTRUE(next_two[[1]] > selection$edge / near_miss_margin) ||
    isTRUE(next_two[[1]] > max(selection$edge / close_margin, close_margin * next_two[[2]]))
  !selection$at_limit && (barely_in || barely_out)
}
