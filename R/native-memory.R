memory_limit <- function() {
  limit <- getOption("dhpca.max_memory") %||%
    min(native_machine()$memory, container_room(), mem.maxVSize() * 2^20)
  if (!is.numeric(limit) || length(limit) != 1 || !isTRUE(limit > 0)) {
    abort("argument", "`options(dhpca.max_memory)` must be a positive number of bytes.")
  }
  limit
}

# Asking the system costs more than a fit that needs less than this.
negligible_bytes <- 4e6

has_memory <- function(bytes) {
  (bytes < negligible_bytes && is.null(getOption("dhpca.max_memory"))) || bytes <= memory_limit()
}

# Refuses at once what would otherwise swap or be killed. Garbage may be all that is in the way.
check_memory <- function(bytes, what, alternative) {
  if (!has_memory(bytes) && !is.null(gc()) && !has_memory(bytes)) {
    abort(
      "memory", what, " would need ", format_bytes(bytes), " of memory, and the limit is ",
      format_bytes(memory_limit()), ". ", alternative
    )
  }
}

read_if_there <- function(file) if (file.access(file, 4) == 0) readLines(file, warn = FALSE)

# What a container or a batch job allows, less what the process uses.
container_room <- function(limit = own_container_limit(), status = "/proc/self/status") {
  used <- if (is.finite(limit)) grep("^RssAnon:", read_if_there(status), value = TRUE)
  max(limit - 1024 * sum(as.numeric(gsub("[^0-9]", "", used))), 1)
}

# Reading it takes as long as a small fit, so that is done once.
own_container_limit <- local({
  limit <- NULL
  function() limit <<- limit %||% container_limit("/proc/self/cgroup", "/sys/fs/cgroup")
})

# The least limit of the Linux control groups that hold a process.
container_limit <- function(groups, root) {
  lines <- read_if_there(groups)
  # Each hierarchy has its own line and path, and the limits of a group's ancestors hold too.
  limit_files <- function(line_start, mount, file) {
    paths <- strsplit(sub(line_start, "", grep(line_start, lines, value = TRUE)), "/")
    folders <- unlist(lapply(paths, Reduce, f = file.path, accumulate = TRUE))
    paste0(root, mount, folders, file, recycle0 = TRUE)
  }
  files <- c(
    limit_files("^0::", "", "/memory.max"),
    limit_files("^[0-9]+:([^:]*,)?memory(,[^:]*)?:", "/memory", "/memory.limit_in_bytes")
  )
  min(as.numeric(grep("^[0-9]+$", unlist(lapply(files, read_if_there)), value = TRUE)), Inf)
}

# Gives R's own failures to allocate this package's class. They have none, so their text tells.
catch_memory <- function(code) {
  withCallingHandlers(code, simpleError = function(error) {
    if (is_allocation_failure(conditionMessage(error), conditionCall(error))) {
      abort("memory", "R ran out of memory: ", conditionMessage(error), ".")
    }
  })
}

# The wording varies with R's version and language, so R is asked for more than any machine has, and
# its refusal is compared. That costs a garbage collection, which errors with a call are spared:
# the allocator's have none.
is_allocation_failure <- function(message, call = NULL) {
  wording <- function(text) gsub("[0-9.]+ *[[:alpha:]]*", "", text)
  grepl("(cannot|could not) allocate (vector|memory)|memory (exhausted|limit of)", message) ||
    (is.null(call) && wording(message) == wording(tryCatch(raw(2^51), error = conditionMessage)))
}
