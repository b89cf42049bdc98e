# What the C code may use of the machine: its kernel, threads and memory. And its progress.

# How the C code is to run: kernel, threads and progress.
new_engine <- function(control) {
  progress <- new_progress(control$progress)
  list(
    kernel = choose_kernel(getOption("dhpca.kernel", "auto")),
    threads = if (is_forked_child()) 1L else control$threads,
    report = if (control$progress) function(stage, at) progress$show(describe_stage(stage, at)),
    finish = progress$finish
  )
}

choose_kernel <- function(wanted, available = native_kernels(),
                          blas = extSoftVersion()[["BLAS"]]) {
  if (!identical(wanted, "auto")) {
    return(check_choice(wanted, "options(dhpca.kernel)", c(available, "blas")))
  }
  tuned_blas <- "openblas|mkl|accelerate|veclib|blis|atlas|armpl|flexiblas"
  if (available[[1]] == "portable" && grepl(tuned_blas, blas, ignore.case = TRUE)) {
    return("blas")
  }
  available[[1]]
}

# For calls that have no `control`. Progress is shown at the console, as it is by default.
user_engine <- function(progress = interactive()) {
  threads <- check_count(getOption("dhpca.threads", 2L), "threads")
  new_engine(list(threads = threads, progress = progress))
}

quiet_engine <- function() user_engine(progress = FALSE)

# For work inside a longer loop: it keeps the clock running, and leaves the text to that loop.
without_stages <- function(engine) {
  revise(engine, report = if (!is.null(engine$report)) function(...) engine$report("pass"))
}

describe_stage <- function(stage, position) {
  switch(stage,
    gram = sprintf("Gram matrix, %.0f%%", 100 * position),
    impute = sprintf("imputing the diagonal, iteration %.0f", position),
    hooi = sprintf("HOOI sweep %.0f", position),
    em = sprintf("fitting the observed cells, iteration %.0f", position),
    rotate = sprintf("rotating, start %.0f", position),
    compare = sprintf("comparing, fit %.0f of %.0f", position[[1]], position[[2]]),
    resample = sprintf("replicate %.0f of %.0f", position[[1]], position[[2]]),
    read = sprintf("reading the data, %.0f%%", 100 * position),
    pass = NULL
  )
}

# One line, rewritten at most once in `interval` seconds, so quick work is silent.
# `show(NULL)` repeats the last text with the new time.
new_progress <- function(enabled, interval = getOption("dhpca.progress_interval", 1)) {
  if (!enabled) {
    return(list(show = function(text) NULL, finish = function() NULL))
  }
  now <- function() proc.time()[["elapsed"]]
  started <- now()
  shown <- NULL
  latest <- "working"
  say <- function(...) message(new_condition("message", "progress", ...))
  list(
    show = function(text) {
      latest <<- text %||% latest
      if (now() - (shown %||% started) >= interval) {
        shown <<- now()
        say(sprintf("\r%-64s", sprintf("dhpca: %s (%.0f s)", latest, shown - started)))
      }
    },
    finish = function() if (!is.null(shown)) say("\n")
  )
}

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
