# Fails if a file of R/ uses a layer above its own, or if files use one another in a circle.
# Passing a function counts as using it. Rscript tools/layers.R [folder]

# From the bottom. "exported" is the files named after an exported function.
layers <- c(
  utils = 1, native = 2, input = 3, problem = 4, noise = 5, fit = 6, rank = 7, model = 8,
  object = 9, resample = 10, exported = 11, method = 12, plot = 12, paper = 13
)

folder <- c(commandArgs(trailingOnly = TRUE), "R")[[1]]
files <- list.files(folder, "[.]R$")
contents <- sapply(files, simplify = FALSE, function(file) {
  sys.source(file.path(folder, file), definitions <- new.env())
  as.list(definitions)
})
used <- lapply(contents, function(definitions) {
  unlist(lapply(Filter(is.function, definitions), codetools::findGlobals))
})
home <- setNames(rep(files, lengths(contents)), unlist(lapply(contents, names)))
uses <- sapply(files, function(file) setdiff(home[names(home) %in% used[[file]]], file))

exports <- sub("export[(](.*)[)]", "\\1", grep("^export[(]", readLines("NAMESPACE"), value = TRUE))
stems <- sub("[.]R$", "", files)
prefixes <- ifelse(
  stems %in% c(exports, "dhpca-package", "dhpca-diagnostics"), "exported", sub("-.*", "", stems)
)
level <- setNames(layers[prefixes], files)

faults <- c(
  sprintf("%s is in no layer", files[is.na(level)]),
  sprintf("%s is defined twice", names(home)[duplicated(names(home))]),
  unlist(lapply(files, function(file) {
    sprintf("%s uses %s, above it", file, names(which(level[uses[[file]]] > level[[file]])))
  }))
)

# Peel off the files that use none of the rest, or that none of the rest uses.
repeat {
  tangled <- vapply(uses, function(used) any(used %in% names(uses)), NA) &
    names(uses) %in% unlist(uses)
  if (all(tangled)) break
  uses <- uses[tangled]
}
if (length(uses) > 0) faults <- c(faults, paste("A circle among", toString(names(uses))))

writeLines(if (length(faults) > 0) faults else paste(length(files), "files keep to their layers."))
quit(status = as.integer(length(faults) > 0))
