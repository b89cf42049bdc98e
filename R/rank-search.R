rank_rules <- c("distinct", "detectable")

search_rank <- function(problem, max_rank, rule) {
  if (is.na(problem$dof)) {
    abort("argument", "Choosing the rank needs the sample size. Give `n_obs`.")
  }
  ranks <- seq_len(largest_rank(problem))
  size_limit <- max(1L, ranks[is_identified(length(problem$active), ranks) & ranks < problem$dof])
  search <- switch(rule, distinct = search_distinct, detectable = search_detectable)
  revise(search(problem, min(max_rank, size_limit)), size_limit = size_limit)
}
