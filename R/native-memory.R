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
  lines <- grep("^[0-9]+:([^:]*,)?(memory)?(,[^:]*)?:", read_if_there(groups), value = TRUE)
  folders <- unlist(lapply(strsplit(sub("^[^:]*:[^:]*:", "", lines), "/"), function(parts) {
    Reduce(file.path, parts, accumulate = TRUE)
  }))
  files <- c(
    paste0(root, folders, "/memory.max"), paste0(root, "/memory", folders, "/memory.limit_in_bytes")
  )
  min(as.numeric(grep("^[0-9]+$", unlist(lapply(files, read_if_there)), value = TRUE)), Inf)
}

# Gives R's own failures to allocate this package's class. They have none, so their text tells.
catch_memory <- function(code) {
  withCallingHandlers(code, simpleError = function(error) {
    if (is_allocation_failure(conditionMessage(error))) {
      abort("memory", "R ran out of memory: ", conditionMessage(error), ".")
    }
  })
}

is_allocation_failure <- function(message) {
  templates <- c(
    paste("cannot allocate vector of size", c("%0.1f Gb", "%0.1f Mb", "%0.f Kb")),
    "cannot allocate memory block of size %0.1f Gb", "vector memory exhausted (limit reached?)",
    "cons memory exhausted (limit reached?)", "memory exhausted (limit reached?)",
    "vector memory limit of %0.1f %s reached, see mem.maxVSize()"
  )
  pieces <- strsplit(c(templates, gettext(templates, domain = "R")), "%[0-9.]*[fs]")
  any(vapply(pieces, function(parts) all(vapply(parts, grepl, NA, message, fixed = TRUE)), NA))
}
