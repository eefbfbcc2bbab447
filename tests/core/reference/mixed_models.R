# Fit mixed_models.csv with lme4 and glmmTMB, and write mixed_results.csv. From this folder: Rscript mixed_models.R
# The stored results are from R 4.2.2, lme4 1.1-31 and glmmTMB 1.1.5.
suppressMessages({ library(lme4); library(glmmTMB) })

tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore",
                     check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore")

with_lme4 <- function(d, structure) {
  random <- if (structure == "nested") "(1 | cluster) + (1 | cluster:P)" else "(1 | cluster)"
  fit <- lmer(as.formula(paste("y ~ P + z + x +", random)), d, weights = n, control = tight)
  parts <- VarCorr(fit)
  c(fixef(fit)[["z"]], sqrt(vcov(fit)["z", "z"]), parts$cluster[1],
    if (structure == "nested") parts$`cluster:P`[1] else 0, sigma(fit)^2)
}

with_glmmtmb <- function(d) {
  # Its weights= counts a row several times. A mean of n people has the variance sigma^2 / n instead.
  fit <- glmmTMB(y ~ P + z + x + ar1(0 + P | cluster), d, dispformula = ~ offset(-log(n)), REML = TRUE)
  levels <- VarCorr(fit)$cond$cluster
  # vcov() adds the uncertainty of the variances. lme4 and we take them as known, as this Hessian does.
  hessian <- fit$obj$env$spHess(fit$obj$env$last.par.best, random = TRUE)
  k <- which(names(fixef(fit)$cond) == "z")
  c(fixef(fit)$cond[[k]], sqrt(solve(hessian)[k, k]), levels[1, 2], levels[1, 1] - levels[1, 2], exp(fixef(fit)$disp[[1]]))
}

all <- read.csv("mixed_models.csv")
rows <- list()
for (name in unique(all$trial)) {
  d <- transform(subset(all, trial == name), P = factor(period), cluster = factor(cluster))
  for (structure in c("exchangeable", "nested", if (!startsWith(name, "no ")) "decay")) {
    found <- if (structure == "decay") with_glmmtmb(d) else with_lme4(d, structure)
    names(found) <- c("estimate", "std_error", "cluster", "cluster_period", "residual")
    rows[[length(rows) + 1]] <- data.frame(trial = name, structure, t(signif(found, 10)))
  }
}
write.csv(do.call(rbind, rows), "mixed_results.csv", row.names = FALSE, quote = FALSE)
