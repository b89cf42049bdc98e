test_that("the evidence is shown, and a close call as one", {
  selection <- function(...) new_selection(2L, c(...), 2, 20L, FALSE, FALSE, "distinct")
  expect_output(
    print(selection(9, 5, 1.9, 1.85)), "rest.\\s+Whitened.*threshold of 2.*4.5 +2.5 +0.95"
  )
  # Barely in; barely out and apart from the next; and all but on the threshold.
  for (close in list(c(2.1, 1, 1), c(5, 1.9, 1), c(5, 1.99, 1.98))) {
    expect_output(print(selection(9, close)), "close\\s+call")
  }
})

test_that("the margin is the factor by which the threshold could move", {
  for (x in list(standard(1)$x, standard(1, strength = 0.6)$x, small_data())) {
    chosen <- quietly(select_rank(x))
    ranks_within <- function(factor) {
      vapply(chosen$edge * factor^c(-1, 1), function(edge) sum(chosen$spectrum > edge), 1L)
    }
    expect_true(all(ranks_within(0.999 * chosen$margin) == chosen$rank))
    expect_false(all(ranks_within(1.001 * chosen$margin) == chosen$rank))
  }
})
