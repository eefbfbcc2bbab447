# Pools the fits in pool_inputs.csv with mice 3.15.0, and writes pool_results.csv. Run it in this folder.
# The inputs are the fits of tests/analysis/test_missing_outcomes.py to synthetic data; ratios are logarithms.
inputs <- read.csv("pool_inputs.csv")
rows <- lapply(split(inputs, inputs$case), function(one) {
  found <- mice::pool.scalar(one$estimate, one$std_error^2, n = one$df[1] + 1, k = 1)
  data.frame(case = one$case[1], estimate = found$qbar, std_error = sqrt(found$t), df = found$df, lambda = found$r / (1 + found$r))
})
write.csv(do.call(rbind, rows), "pool_results.csv", row.names = FALSE)
