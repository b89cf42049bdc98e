memory_limit <- function() {
  limit <- getOption("dhpca.max_memory") %||% min(native_machine()$memory, mem.maxVSize() * 2^20)
  if (!is.numeric(limit) || length(limit) != 1 || !isTRUE(limit > 0)) {
    abort("argument", "`options(dhpca.max_memory)` must be a positive number of bytes.")
  }
  limit
}

# Refuses at once what would otherwise swap or be killed.
check_memory <- function(bytes, what, alternative) {
  if (bytes > memory_limit()) {
    abort(
      "memory", what, " would need ", format_bytes(bytes), " of memory, and the limit is ",
      format_bytes(memory_limit()), ". ", alternative
    )
  }
}
