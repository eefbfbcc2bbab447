# Analyse synthetic.csv with lm and clubSandwich, and write results.csv. From this folder: Rscript results.R
# The stored results are from R 4.2.2 and clubSandwich 0.5.8. Every row of the data lies in a rollout period.
suppressMessages(library(clubSandwich))

analyse <- function(d, estimand, model) {
  ones <- rep(1, nrow(d))
  w <- switch(estimand,
    individual = ones,
    period = 1 / ave(ones, d$period, FUN = sum),
    cell = 1 / ave(ones, d$cluster, d$period, FUN = sum),
    custom = d$w
  )
  shares <- as.vector(tapply(w, d$period, sum)) / sum(w)
  y <- d$y
  Z <- as.numeric(d$period >= d$start)
  P <- model.matrix(~ 0 + factor(period), d)
  X <- model.matrix(~ x + level + group, d)[, -1]
  X <- apply(X, 2, function(x) x - ave(w * x, d$period, FUN = sum) / ave(w, d$period, FUN = sum))
  XP <- do.call(cbind, lapply(seq_len(ncol(X)), function(k) X[, k] * P))
  slopes <- switch(model,
    unadjusted = NULL, ancova1 = X, ancova2 = XP, ancova3 = cbind(X, Z * X), ancova4 = cbind(XP, Z * XP)
  )
  D <- unname(cbind(P, P * Z, slopes))
  J <- ncol(P)
  effect <- function(fit) sum(shares * coef(fit)[J + 1:J])

  fit <- lm(y ~ 0 + D, weights = w)
  contrast <- matrix(c(rep(0, J), shares, rep(0, fit$rank - 2 * J)), 1)
  sandwich <- function(type) vcovCR(fit, cluster = d$cluster, type = type, inverse_var = FALSE)
  se <- function(V) sqrt(drop(contrast %*% as.matrix(V) %*% t(contrast)))
  cr2 <- sandwich("CR2")

  # clubSandwich's CR3 exists only if no cluster's removal loses a column. Refitting with lm always does.
  refits <- lapply(unique(d$cluster), function(i) lm(y ~ 0 + D, weights = w, subset = d$cluster != i))
  full_rank <- all(sapply(refits, function(refit) refit$rank) == fit$rank)
  data.frame(
    trial = d$trial[1], estimand, model,
    estimate = effect(fit),
    control = sum(shares * coef(fit)[1:J]),
    cr0 = se(sandwich("CR0")),
    cr2 = se(cr2),
    cr2_df = Wald_test(fit, constraints = contrast, vcov = cr2, test = "HTZ")$df_denom,
    cr3 = if (full_rank) se(sandwich("CR3")) else NA,
    jackknife = sqrt(sum((sapply(refits, effect) - effect(fit))^2)),
    dropped_columns = ncol(D) - fit$rank
  )
}

data <- read.csv("synthetic.csv")
cases <- expand.grid(
  model = c("unadjusted", paste0("ancova", 1:4)),
  estimand = c("individual", "period", "cell", "custom"),
  trial = unique(data$trial),
  stringsAsFactors = FALSE
)
results <- Map(
  function(trial, estimand, model) analyse(data[data$trial == trial, ], estimand, model),
  cases$trial, cases$estimand, cases$model
)
write.csv(do.call(rbind, results), "results.csv", row.names = FALSE, quote = FALSE)
