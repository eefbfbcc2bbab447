"""Planned trials drawn person by person and analysed by `fit`. Of the planning code it uses only `Design.tidy`."""

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import swcre_nb as sw

USUAL = {"effect": 0.3, "icc": 0.05, "cac": 0.8, "cell_size": 20}
FOUR = [3, 3, 3, 3]
BINARY = USUAL | {"prevalence": 0.3, "effect": 0.55, "scale": "odds_ratio", "icc": 0.02}
COUNTS = USUAL | {"rate": 0.8, "person_time": 0.5, "effect": 0.55, "scale": "ratio", "icc": 0.03}
SETTINGS = {
    "closed cohort": (sw.Design(FOUR), USUAL | {"iac": 0.5, "effect": 0.45}),
    "staircase": (sw.Design(FOUR, observed=(2, 2)), USUAL | {"effect": 0.45}),
    "borrowing from the past": (sw.Design(FOUR), USUAL | {"borrow": "past", "effect": 0.35}),
    "open cohort with a covariate, borrowing from all": (
        sw.Design(FOUR),
        USUAL | {"iac": 0.6, "churn": 0.2, "covariate_r2": 0.3, "borrow": "all", "effect": 0.25},
    ),
    "staircase with decay, borrowing from the past": (
        sw.Design([3] * 5, observed=(2, 2)),
        USUAL | {"correlation": "decay", "borrow": "past"},
    ),
    "listed sizes in strata": (
        sw.Design([4, 4, 4], strata=[6, 6]),
        USUAL | {"cell_size": [5, 8, 10, 12, 15, 30, 10, 20, 25, 40, 45, 60], "strata_r2": 0.5, "model": "ancova1"},
    ),
    "effect that builds up and varies": (
        sw.Design(FOUR),
        USUAL | {"build_up": [0.5], "effect_sd": 0.2, "effect": 0.55, "borrow": "past"},
    ),
    "binary closed cohort": (sw.Design(FOUR), BINARY | {"iac": 0.4, "borrow": "all"}),
    "counts": (sw.Design(FOUR), COUNTS | {"dispersion": 1.5}),
    "counts in an open cohort": (sw.Design(FOUR), COUNTS | {"iac": 0.4, "churn": 0.1, "borrow": "past"}),
}


def latent(correlation, p):
    "The correlation of normal variables whose events, of chance `p`, have this one."

    def excess(rho):
        h = stats.norm.ppf(p)
        both = integrate.quad(lambda x: stats.norm.pdf(x) * stats.norm.cdf((h - rho * x) / (1 - rho**2) ** 0.5), -9, h)
        return (both[0] - p * p) / (p * (1 - p)) - correlation

    return optimize.brentq(excess, -0.01, 0.99)


class People:
    "A plan as a maker of tables with a row for each measurement."

    def __init__(self, design, plan):
        self.design, self.get = design, plan.get
        self.condition = design.tidy().pivot(index="sequence", columns="period", values="condition").to_numpy()
        self.start = (self.condition == "treated").argmax(axis=1)
        periods, icc, self.iac = self.condition.shape[1], plan["icc"], plan.get("iac", 0)
        lag = abs(np.arange(periods) - np.arange(periods)[:, None])
        self.level = icc * plan["cac"] ** (lag if plan.get("correlation") == "decay" else lag > 0)
        if p := plan.get("prevalence"):
            self.level, self.iac = np.vectorize(latent)(self.level, p), latent(self.iac, p)
        if plan.get("rate"):
            self.dispersion = plan.get("dispersion", 1 / (1 - self.iac))
            self.level = np.log1p(self.level / (1 - icc) * self.dispersion / (plan["rate"] * plan["person_time"]))

    def outcome(self, level, share, person, rng):
        "A cluster's outcomes and covariate, `[J, n]`, given who each measurement is of."
        get, r2 = self.get, self.get("covariate_r2", 0)
        x, own = rng.normal(size=(2, person.max() + 1))[:, person]
        noise = r2**0.5 * x + (self.iac - r2) ** 0.5 * own + (1 - self.iac) ** 0.5 * rng.normal(size=person.shape)
        if get("rate"):
            shape = get("rate") * get("person_time") / (self.dispersion - 1)
            frailty = rng.gamma(shape, 1 / shape, person.max() + 1)[person]
            expected = get("rate") * get("person_time") * np.exp(level - self.level[0, 0] / 2) * get("effect") ** share
            return rng.poisson(expected * frailty), x
        if p := get("prevalence"):
            odds = p / (1 - p) * get("effect") ** share
            return 1.0 * (level + (1 - self.level[0, 0]) ** 0.5 * noise < stats.norm.ppf(odds / (1 + odds))), x
        effect = get("effect") + get("effect_sd", 0) * rng.normal()
        return level + share * effect + (1 - get("icc")) ** 0.5 * noise, x

    def rows(self, rng):
        get, design, periods, parts = self.get, self.design, len(self.level), []
        strata = len(design.strata or [1])
        one = np.repeat(np.arange(len(design.sequences)), np.array(design.sequences) // strata)
        between = get("strata_r2", 0) * get("icc") * get("cac")
        sequences = np.concatenate([rng.permutation(one) for _ in range(strata)])
        for i, (sequence, size) in enumerate(np.broadcast(sequences, get("cell_size"))):
            person, stratum = np.arange(periods * size).reshape(periods, size), i // len(one)
            for j in range(1, periods * bool(get("iac"))):
                person[j] = np.where(rng.random(size) < get("churn", 0), person[j], person[j - 1])
            level = rng.multivariate_normal(np.full(periods, (-1) ** stratum * between**0.5), self.level - between)
            share = np.take([0, *get("build_up", ()), 1], np.arange(periods) - self.start[sequence] + 1, mode="clip")
            y, x = self.outcome(level[:, None], share[:, None], person, rng)
            period = np.arange(periods)[:, None]
            columns = np.broadcast_arrays(i, period, self.start[sequence], stratum, x, y)
            parts.append(np.stack(columns, axis=-1)[self.condition[sequence] != "unobserved"].reshape(-1, 6))
        return pd.DataFrame(np.concatenate(parts), columns=["cluster", "period", "start", "stratum", "x", "y"])

    def analysed(self, trials, rng):
        "The p-value, estimate and standard error of each of some trials; ratios as logarithms."
        get, found = self.get, []
        roles = {"cluster": "cluster", "period": "period", "start": "start", "outcome": "y"}
        roles["covariates"] = ["x"] * bool(get("covariate_r2")) + ["stratum"] * bool(self.design.strata)
        roles |= ({"strata": "stratum"} if self.design.strata else {}) | ({"person_time": "t"} if get("rate") else {})
        options = {name: get(name) for name in ("borrow", "scale", "model") if get(name)}
        for _ in range(trials):
            effect = sw.fit(sw.Trial(self.rows(rng).assign(t=get("person_time", 1)), **roles), **options)
            estimate = np.log(effect.estimate) if get("scale") else effect.estimate
            found.append((effect.p_value, estimate, effect.std_error))
        return pd.DataFrame(found, columns=["p_value", "estimate", "std_error"])
