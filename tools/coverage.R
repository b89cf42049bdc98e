# Line coverage of the R and the C code, with the lines missed; fails under 95%.
source("tools/dependencies.R")
install_missing(c("Suggests", "coverage"))
# Tests that start other R processes stay skipped: a killed one leaves covr a broken trace.

lines <- covr::tally_coverage(covr::package_coverage(pre_clean = TRUE), by = "line")
missed <- lines[lines$value == 0, ]
writeLines(paste0(missed$filename, ":", missed$line))
covered <- 100 * tapply(lines$value > 0, ifelse(startsWith(lines$filename, "R/"), "R", "C"), mean)
print(round(covered, 1))
quit(status = as.integer(length(covered) < 2 || any(covered < 95)))
