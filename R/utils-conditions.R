# Classed conditions, and numbers and names as text for them and for printing.

# Every condition inherits "dhpca_<type>" and "dhpca_<type>_<cause>".
new_condition <- function(type, cause, ..., fields = NULL) {
  family <- paste0("dhpca_", type)
  structure(
    class = c(paste0(family, "_", cause), family, type, "condition"),
    c(list(message = paste0(..., collapse = "\n"), call = NULL), fields)
  )
}

abort <- function(cause, ...) stop(new_condition("error", cause, ...))

warn <- function(cause, ...) warning(new_condition("warning", cause, ...))

inform <- function(cause, ...) message(new_condition("message", cause, ..., "\n"))

# One condition for all the findings, with a class for each of their names.
warn_of <- function(findings, signal = warn) {
  if (length(findings) > 0) {
    signal(names(findings), paste(c(findings, "See ?`dhpca-diagnostics`."), collapse = "\n"))
  }
}

say <- function(...) writeLines(strwrap(paste0(...), width = getOption("width"), exdent = 2))

show_call <- function(call) writeLines(paste0("  ", deparse(call, width.cutoff = 70)))

# Names for a message, with positions standing in for absent ones.
list_names <- function(positions, names = NULL, most = 5L) {
  shown <- utils::head(positions, most)
  labels <- as.character(shown)
  if (!is.null(names)) {
    named <- !is.na(names[shown]) & nzchar(names[shown])
    labels[named] <- paste0("`", readable(names[shown][named]), "`")
  }
  hidden <- length(positions) - length(shown)
  paste0(toString(labels), if (hidden > 0) paste0(" and ", format_count(hidden), " more"))
}

# Text in the wrong encoding would break the message that quotes it.
readable <- function(text) iconv(enc2utf8(text), "UTF-8", "UTF-8", sub = "byte")

format_count <- function(count) formatC(count, format = "f", digits = 0, big.mark = ",")

count_of <- function(count, noun) paste0(format_count(count), " ", noun, if (count != 1) "s")

format_decimals <- function(values, digits) formatC(round(values, digits) + 0, digits, format = "f")

format_percent <- function(share) sprintf("%.1f%%", round(100 * share, 1) + 0)

format_bytes <- function(bytes) {
  format(structure(bytes, class = "object_size"), units = "auto", standard = "SI")
}

describe_type <- function(x) {
  if (is.array(x)) {
    return(paste("an array of type", typeof(x)))
  }
  paste0(if (is.atomic(x) && !is.null(x)) "a vector" else "an object", " of class ", class(x)[[1]])
}
