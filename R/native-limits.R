# What this process may use of the machine: its processors and its memory.

# ---- Threads ----

# As in data.table, the rest is left to the user's other work.
processor_share <- 0.5

# What Slurm, PBS, Grid Engine and LSF grant a job.
scheduler_variables <- c(
  "SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC"
)

check_threads <- function(threads) {
  if (is.null(threads)) default_threads() else check_count(threads, "threads")
}

default_threads <- function(processors = own_processors(), granted = parallelly_cores()) {
  if (is_forked_child() || is_cluster_worker()) {
    return(1L)
  }
  set <- Sys.getenv(
    c("_R_CHECK_PACKAGE_NAME_", "OMP_NUM_THREADS", "OMP_THREAD_LIMIT", scheduler_variables),
    names = FALSE
  )
  # OpenMP's variable may list a count for each level of nesting.
  counts <- strtoi(sub(",.*", "", set), 10L)
  counts[counts < 1] <- NA
  usable <- min(processors, counts[-(1:3)], na.rm = TRUE)
  wanted <- if (is.na(counts[[2]])) max(2, usable * processor_share) else counts[[2]]
  cores <- getOption("mc.cores", strtoi(Sys.getenv("MC_CORES"), 10L))
  limits <- c(counts[[3]], granted, if (nzchar(set[[1]])) 2, if (is_whole(cores, 1)) cores)
  as.integer(min(wanted, usable, limits, na.rm = TRUE))
}

# The value of `find()`, from its first call: asking the system takes as long as a small fit.
found_once <- function(find) {
  value <- NULL
  function() value <<- value %||% find()
}

native_kernels <- found_once(function() native_machine()$kernels)

# By the command with which parallel, future, snow, BiocParallel, mirai, crew or clustermq started
# this process.
is_cluster_worker <- found_once(function() {
  commands <- "(work|slave)RSOCK|R(SOCK|MPI)node|mirai:+[.]?daemon|crew_worker|clustermq:+worker"
  any(grepl(commands, commandArgs()))
})

has_parallelly <- found_once(function() requireNamespace("parallelly", quietly = TRUE))

# A child has siblings on the other processors. C knows of a fork only if it was loaded before it.
is_forked_child <- function() has_parallelly() && parallelly::isForkedChild()

# What parallelly finds in the settings of schedulers and containers. `mc.cores` may change later,
# so default_threads() reads that itself.
parallelly_cores <- found_once(function() {
  previous <- options(mc.cores = NULL)
  on.exit(options(previous))
  if (has_parallelly()) unname(suppressWarnings(parallelly::availableCores())) else Inf
})

own_processors <- found_once(function() {
  min(native_machine()$processors, container_processors("/proc/self/cgroup", "/sys/fs/cgroup"))
})

# A quota is a time that may be used in each period. One of "max" or -1 is no limit.
container_processors <- function(groups, root) {
  read <- function(folder, files) unlist(lapply(file.path(folder, files), read_if_there))
  times <- c(
    lapply(control_folders(groups, root), read, "cpu.max"),
    lapply(control_folders(groups, root, "cpu"), read, c("cpu.cfs_quota_us", "cpu.cfs_period_us"))
  )
  times <- grep("^[1-9][0-9]* [0-9]+$", vapply(times, paste, "", collapse = " "), value = TRUE)
  min(ceiling(as.numeric(sub(" .*", "", times)) / as.numeric(sub(".* ", "", times))), Inf)
}

# The folders of the Linux control groups that hold a process, and of their ancestors, whose limits
# hold too. The older layout has a hierarchy for each `controller`.
control_folders <- function(groups, root, controller = NULL) {
  start <- if (is.null(controller)) "^0::" else sprintf("^[0-9]+:([^:]*,)?%s(,[^:]*)?:", controller)
  paths <- strsplit(sub(start, "", grep(start, read_if_there(groups), value = TRUE)), "/")
  folders <- unlist(lapply(paths, Reduce, f = file.path, accumulate = TRUE))
  paste0(paste(c(root, controller), collapse = "/"), folders, recycle0 = TRUE)
}

# ---- Memory ----

memory_limit <- function() {
  bytes_option("dhpca.max_memory") %||%
    min(native_machine()$memory, container_room(), mem.maxVSize() * 2^20)
}

bytes_option <- function(name) {
  bytes <- getOption(name)
  if (!is.null(bytes) && (!is.numeric(bytes) || length(bytes) != 1 || !isTRUE(bytes > 0))) {
    abort("argument", "`options(", name, ")` must be a positive number of bytes.")
  }
  bytes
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

own_container_limit <- found_once(function() container_limit("/proc/self/cgroup", "/sys/fs/cgroup"))

container_limit <- function(groups, root) {
  files <- c(
    file.path(control_folders(groups, root), "memory.max"),
    file.path(control_folders(groups, root, "memory"), "memory.limit_in_bytes")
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
