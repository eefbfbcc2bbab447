# Fit glmm.csv with lme4 and glmmTMB, and write glmm_results.csv. From this folder: Rscript glmm.R
# The stored results are from R 4.2.2, lme4 1.1-31 and glmmTMB 1.1.5.
suppressMessages({ library(lme4); library(glmmTMB) })

tight <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-11, optCtrl = list(rhoend = 1e-9, maxfun = 1e5),
                      check.conv.singular = "ignore")
random <- c(exchangeable = "(1 | cluster)", nested = "(1 | cluster) + (1 | cluster:P)", decay = "ar1(0 + P | cluster)")

fit_one <- function(d, structure) {
  logistic <- d$logistic[1] == 1
  outcome <- if (logistic) "cbind(y, n - y) ~" else "y ~ offset(log(n)) +"
  formula <- as.formula(paste(outcome, "P + z + x + beds +", random[[structure]]))
  family <- if (logistic) binomial else poisson
  other <- glmmTMB(formula, d, family = family)
  found <- function(program, fit, numbers, cac = NA)
    data.frame(structure, program, estimate = numbers[[1]], std_error = numbers[[2]], log_likelihood = c(logLik(fit)), cac)
  if (structure == "decay")
    return(found("glmmTMB", other, coef(summary(other))$cond["z", ], attr(VarCorr(other)$cond$cluster, "correlation")[1, 2]))
  fit <- glmer(formula, d, family = family, control = tight)
  rbind(found("glmer", fit, coef(summary(fit))["z", ]), found("glmmTMB", other, coef(summary(other))$cond["z", ]))
}

all <- transform(read.csv("glmm.csv"), z = as.numeric(period >= start))
rows <- list()
for (number in unique(all$trial)) for (structure in names(random)) {
  d <- transform(subset(all, trial == number), P = factor(period), cluster = factor(cluster))
  rows[[length(rows) + 1]] <- cbind(trial = number, suppressWarnings(fit_one(d, structure)))
}
write.csv(format(do.call(rbind, rows), digits = 10, trim = TRUE), "glmm_results.csv", row.names = FALSE, quote = FALSE)
