#' @name select_rank
#' @export
print.dhpca_rank <- function(x, ...) {
  chosen <- migrate(x)
  say(describe_selection(chosen))
  shown <- utils::tail(seq_len(min(chosen$rank + 3, length(chosen$spectrum))), 7)
  cat("\nWhitened eigenvalues, against a threshold of ", signif(chosen$edge, 3), ":\n", sep = "")
  values <- chosen$spectrum[shown]
  evidence <- rbind(
    Eigenvalue = formatC(values, digits = 3, format = "g"),
    `Over threshold` = formatC(values / chosen$edge, digits = 3, format = "g"),
    Kept = ifelse(shown <= chosen$rank, "yes", "no")
  )
  colnames(evidence) <- shown
  print(evidence, quote = FALSE, right = TRUE)
  invisible(x)
}
