"""The same analyses in statsmodels, pyfixest, clubSandwich and lme4, each in the fastest form that we could find."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest
import statsmodels.api as sm


@dataclass
class Arrays:
    "One analysis as a row-level regression, on the rollout periods only."

    y: np.ndarray
    design: np.ndarray  # period indicators, those times treatment, then slopes
    weight: np.ndarray
    cluster: np.ndarray
    period: np.ndarray
    contrast: np.ndarray
    lever: np.ndarray  # what each residual is multiplied by in its cluster's design-based influence


def build(rows: pd.DataFrame, start: np.ndarray, estimand: str, model: str) -> Arrays:
    "The arrays of an analysis in which clusters, numbered from 0, have the given starts."
    rows = rows[(rows.period >= start.min()) & (rows.period < start.max())]
    cluster, period = rows.cluster.to_numpy(), rows.period.to_numpy() - start.min()
    z, x = (period >= start[cluster] - start.min()).astype(float), rows[["x1", "x2"]].to_numpy()
    group = {"period": period, "cell": period * len(start) + cluster}.get(estimand)
    weight = np.ones(len(z)) if group is None else 1 / np.bincount(group)[group]
    total, p = np.bincount(period, weight), np.eye(period.max() + 1)[period]
    x = x - (p.T @ (x * weight[:, None]) / total[:, None])[period]
    slopes = np.hstack([x[:, [k]] * p for k in range(2)]) if model in ("ancova2", "ancova4") else x
    columns = [p, p * z[:, None]] + [slopes] * (model != "unadjusted")
    design = np.hstack(columns + [slopes * z[:, None]] * (model in ("ancova3", "ancova4")))
    share, arm, size = total / total.sum(), 2 * period + z.astype(int), np.bincount(start)[start]
    lever = share[period] * (2 * z - 1) * weight / np.bincount(arm, weight)[arm] * np.sqrt(size / (size - 1))[cluster]
    contrast = np.zeros(design.shape[1])
    contrast[len(share) : 2 * len(share)] = share
    return Arrays(rows.y.to_numpy(), np.asfortranarray(design), weight, cluster, period, contrast, lever)


def design_error(arrays: Arrays, residuals: np.ndarray) -> float:
    "No peer has the design-based variance, so it is added in one pass over the residuals."
    return np.linalg.norm(np.bincount(arrays.cluster, arrays.lever * residuals))


def with_statsmodels(arrays: Arrays, method: str = "qr") -> list[float]:
    "The estimate and its design-based and CR0 standard errors."
    options = {"cov_type": "cluster", "cov_kwds": {"groups": arrays.cluster, "use_correction": False}}
    fit = sm.WLS(arrays.y, arrays.design, arrays.weight, hasconst=True).fit(method=method, **options)
    c = arrays.contrast
    return [c @ fit.params, design_error(arrays, fit.resid), np.sqrt(c @ fit.cov_params() @ c)]


def refit_with_statsmodels(arrays: Arrays, treated: np.ndarray) -> float:
    "One re-randomization's statistic. The interval needs `treated` as a second outcome, which reuses the solution."
    model = sm.OLS(arrays.y, arrays.design, hasconst=True)
    fit = model.fit(method="pinv")
    design_error(arrays, treated - arrays.design @ (model.pinv_wexog @ treated))
    return arrays.contrast @ fit.params / design_error(arrays, fit.resid)


def for_pyfixest(arrays: Arrays):
    "A function that runs the analysis in pyfixest, with the periods absorbed and its table built beforehand."
    periods = arrays.period.max() + 1
    names = [f"v{k}" for k in range(periods, arrays.design.shape[1])]
    table = pd.DataFrame(arrays.design[:, periods:], columns=names)
    table = table.assign(y=arrays.y, w=arrays.weight, cluster=arrays.cluster, period=arrays.period)
    options = {"vcov": {"CRV1": "cluster"}, "ssc": pyfixest.ssc(k_adj=False, G_adj=False), "weights": "w"}

    def run() -> list[float]:
        formula, c = f"y ~ {' + '.join(names)} | period", arrays.contrast[periods:]
        fit = pyfixest.feols(formula, table, copy_data=False, fixef_rm="none", **options)
        return [c @ fit.coef(), design_error(arrays, fit.resid()), np.sqrt(c @ fit._vcov @ c)]

    return run


R_SCRIPT = """
suppressMessages(library(clubSandwich))
files <- commandArgs(TRUE)
rows <- as.matrix(read.csv(files[1], header = FALSE)); contrast <- t(scan(files[2], quiet = TRUE))
y <- rows[, 1]; cluster <- rows[, 2]; design <- rows[, -(1:2)]
run <- function(type) {
  fit <- lm(y ~ 0 + design)
  v <- vcovCR(fit, cluster = cluster, type = type, inverse_var = FALSE)
  df <- if (type == "CR2") Wald_test(fit, constraints = contrast, vcov = v, test = "HTZ")$df_denom else max(cluster)
  c(sqrt(drop(contrast %*% as.matrix(v) %*% t(contrast))), df)
}
for (type in c("CR2", "CR3")) {
  found <- run(type)
  cat(format(c(min(replicate(3, system.time(run(type))[["elapsed"]])), found), digits = 15), "\\n")
}
"""


def with_clubsandwich(arrays: Arrays) -> dict[str, list[float]]:
    "Seconds, standard error and degrees of freedom for CR2 and CR3, timed inside R. The weights must all be 1."
    with tempfile.TemporaryDirectory() as folder:
        script, rows, contrast = (Path(folder) / name for name in ("peer.R", "rows.csv", "contrast.txt"))
        script.write_text(R_SCRIPT)
        np.savetxt(rows, np.column_stack([arrays.y, arrays.cluster, arrays.design]), delimiter=",")
        np.savetxt(contrast, arrays.contrast)
        printed = subprocess.run(["Rscript", script, rows, contrast], check=True, capture_output=True, text=True)
    lines = [list(map(float, line.split())) for line in printed.stdout.splitlines()]
    return dict(zip(("cr2", "cr3"), lines, strict=True))


LME4_SCRIPT = """
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
d <- transform(read.csv(arguments[1]), P = factor(period), cluster = factor(cluster))
d$cell <- interaction(d$cluster, d$P, drop = TRUE)
quick <- lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")
run <- function() {
  fit <- lmer(y ~ P + treated + x1 + x2 + (1 | cluster) + (1 | cell), d, control = quick)
  for (i in if (arguments[2] == "jackknife") levels(d$cluster))
    update(fit, data = d[d$cluster != i, ], start = getME(fit, "theta") + 0.01)
  c(fixef(fit)[["treated"]], sqrt(vcov(fit)["treated", "treated"]))
}
seconds <- min(replicate(3, system.time(found <<- run())[["elapsed"]]))
cat(format(c(seconds, found), digits = 15))
"""


def with_lme4(rows: pd.DataFrame, jackknife: bool) -> list[float]:
    "Seconds, effect and standard error of the nested model, timed inside R. Refits start from the first fit."
    return list(map(float, in_r(LME4_SCRIPT, rows, "jackknife" if jackknife else "once").split()))


GLMER_SCRIPT = """
suppressMessages({ library(lme4); library(glmmTMB) })
arguments <- commandArgs(TRUE)
d <- transform(read.csv(arguments[1]), period = factor(period), cluster = factor(cluster))
terms <- c("period", "treated", arguments[-1], "(1 | cluster)", "(1 | cluster:period)")
formula <- reformulate(terms, quote(cbind(y, n - y)))
for (program in c("glmer", "glmmTMB")) {
  seconds <- Inf
  for (run in 1:2) seconds <- min(seconds, system.time(fit <- get(program)(formula, d, family = binomial))[["elapsed"]])
  effects <- if (program == "glmer") fixef(fit) else fixef(fit)$cond
  cat(program, seconds, format(effects[["treated"]], digits = 12), "\\n")
}
"""


def with_glmer(rows: pd.DataFrame, covariates: list[str]) -> dict[str, list[float]]:
    "Seconds and log odds ratio of the nested logistic model, by each program at its defaults. Neither is jackknifed."
    lines = map(str.split, in_r(GLMER_SCRIPT, rows, *covariates).splitlines())
    return {program: list(map(float, numbers)) for program, *numbers in lines}


def in_r(code: str, rows: pd.DataFrame, *words: str) -> str:
    "What a script prints, given a file of the rows and some words."
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder) / "peer.R", Path(folder) / "rows.csv"
        script.write_text(code)
        rows.to_csv(data, index=False)
        return subprocess.run(["Rscript", script, data, *words], check=True, capture_output=True, text=True).stdout
