"""A second implementation of the estimator that borrows: from the rows, one cluster and sequence at a time.

It follows the definitions, with a parameter for each potential mean, and shares no code with the package.
"""

from itertools import product

import numpy as np
import pandas as pd
import rowwise


def covariance(correlation, periods, sizes):
    "V for some cells of one cluster."
    lag = np.abs(np.subtract.outer(periods, periods))
    power = {"exchangeable": 0 * lag, "nested": lag > 0, "decay": lag}[correlation.structure]
    return correlation.icc / (1 - correlation.icc) * correlation.cac**power + np.diag(1 / np.asarray(sizes, float))


def poisson_fit(known):
    "A factor for each cluster times one for each period, by Newton's method for a log-linear model."
    clusters, periods = (np.unique(known.index.get_level_values(k)) for k in range(2))

    def row(cluster, period):
        return np.r_[clusters == cluster, periods == period].astype(float)

    design, y = np.array([row(*cell) for cell in known.index]), known.to_numpy(float)
    beta = np.linalg.lstsq(design, np.log(y), rcond=None)[0]
    for _ in range(20):
        mean = np.exp(design @ beta)
        beta += np.linalg.lstsq(design * np.sqrt(mean)[:, None], (y - mean) / np.sqrt(mean), rcond=None)[0]
    return lambda cluster, period: np.exp(row(cluster, period) @ beta) if row(cluster, period).sum() == 2 else 0.0


class Borrowed(rowwise.Analysis):
    "It takes the paper's estimator's arms, shares and contrasts, and replaces its means."

    def __init__(self, data, estimand, model, borrow, correlation, persistence=1.0, **options):
        super().__init__(data, estimand, "unadjusted", **options)
        self.borrow, self.correlation, self.persistence = borrow, correlation, persistence
        rows = self.recorded.assign(w=self.recorded[options["weights"]] if estimand == "custom" else 1.0)
        usable, columns = (rows.level >= 0).to_numpy(), np.column_stack([np.zeros((len(rows), 0)), *self.columns])
        analysed = rows.index.isin(self.rows.index)
        centres = {j: columns[rows.period == j].mean(axis=0) for j in set(rows.period)}
        for j in self.periods:
            here = analysed & (rows.period == j)
            centres[j] = np.average(columns[here], axis=0, weights=self.estimand_weights[self.rows.period == j])
        centred = columns - np.array([centres[j] for j in rows.period])
        self.people, self.clusters = rows[usable], np.unique(rows.cluster[usable])
        self.whiten(model, np.where(np.abs(centred) < 1e-12, 0, centred)[usable])
        self.sizes, totals = (self.with_gaps(rows.assign(n=1.0), name) for name in ("n", "w"))
        covered = set(zip(self.rows.stratum, self.rows.period, strict=True))
        w = totals[[(self.schedule.stratum[i], j) in covered for i, j in totals.index]]
        level = {"period": "period", "cluster": "cluster", "cell": ["cluster", "period"]}.get(estimand)
        self.cell_weights = w / w.groupby(level=level).transform("sum") if level else w
        self.guessers = {i: self.guesser(i) for i in self.schedule.index if i in self.sizes.index}
        self.means = self.arm_means(self.clusters)

    def whiten(self, model, x):
        "For each cluster, rows on which ordinary least squares is generalized least squares; and its cell means."
        rows = self.people
        arms = sorted(set(zip(rows.period, rows.level, strict=True)))
        P, Z = [(rows.period == j).to_numpy() for j in np.unique(rows.period)], (rows.level > 0).to_numpy()
        X, XP = list(x.T), [column * p for column in x.T for p in P]
        slopes = {"unadjusted": [], "ancova1": X, "ancova2": XP, "ancova3": X, "ancova4": XP}[model]
        slopes = slopes + [Z * column for column in slopes] * (model in ("ancova3", "ancova4"))
        table = np.column_stack([*((rows.period == j) & (rows.level == z) for j, z in arms), *slopes, rows.y]) * 1.0
        self.theta_places, self.whitened, self.cell_means = [arms.index(arm) for arm in self.arms], {}, {}
        for i in self.clusters:
            periods, means, deviations, sizes = np.unique(rows.period[rows.cluster == i]), [], [], []
            for j in periods:
                cell = ((rows.cluster == i) & (rows.period == j)).to_numpy()
                w = rows.w.to_numpy()[cell]
                means.append(np.average(table[cell], axis=0, weights=w))
                deviations.append((table[cell] - means[-1]) * np.sqrt(w / w.mean())[:, None])
                sizes.append(len(w))
            root = np.linalg.cholesky(covariance(self.correlation, periods, sizes))
            self.cell_means[i] = periods, np.array(means)
            self.whitened[i] = np.vstack([*deviations, np.linalg.solve(root, means)])

    def seen(self, start):
        return set(self.people.period[self.people.start == start])

    def with_gaps(self, rows, name):
        "Each cell's total of a column, fitted where its sequence has a gap and nothing was recorded."
        recorded = rows.groupby(["cluster", "period"])[name].sum()
        fitted, found = poisson_fit(rows[rows.level >= 0].groupby(["cluster", "period"])[name].sum()), {}
        for i, j in product(self.schedule.index, np.unique(rows.period)):
            gap = j not in self.seen(self.schedule.start[i])
            found[i, j] = recorded.get((i, j), fitted(i, j) if gap else 0.0)
        return pd.Series(found).rename_axis(["cluster", "period"]).loc[lambda total: total > 0]

    def guesser(self, i):
        "For each period and arm, the weights of the cluster's own cell means in its guess."
        peers = self.schedule.start[self.schedule.stratum == self.schedule.stratum[i]]
        chances, sizes, own = peers.value_counts(normalize=True), self.sizes[i], self.schedule.start[i]
        shown = {a: [j for j in sizes.index if j in self.seen(a)] for a in chances.index}

        def parameter(a, j):
            return (j, "control") if j < a else (j, a if self.borrow == "past" else "treated")

        names = list(dict.fromkeys(parameter(a, j) for a in shown for j in shown[a]))
        D = {a: np.array([[parameter(a, j) == name for name in names] for j in shown[a]]) * 1.0 for a in shown}
        D = {a: matrix.reshape(len(shown[a]), len(names)) for a, matrix in D.items()}
        pull = {a: D[a].T @ np.linalg.inv(covariance(self.correlation, shown[a], sizes[shown[a]])) for a in shown}
        u = dict(zip(names, np.linalg.solve(sum(chances[a] * pull[a] @ D[a] for a in shown), pull[own]), strict=True))
        found = {}
        for j in self.periods:
            treated = [a for a in shown if j in shown[a] and j >= a]
            if (i, j) in self.cell_weights.index:
                full = sum(chances[a] * u[parameter(a, j)] for a in treated)
                plain = (np.array(shown[own]) == j) * (own in treated)
                mixed = self.persistence * full + (1 - self.persistence) * plain
                found[j, 0], found[j, 1] = u[j, "control"], mixed / chances[treated].sum()
        return found

    def residuals_of(self, clusters):
        stacked = np.vstack([self.whitened[i] for i in clusters])
        beta, _ = rowwise.least_squares(stacked[:, :-1], stacked[:, -1], np.ones(len(stacked)))
        return beta, {i: means @ np.r_[-beta, 1] for i, (_, means) in self.cell_means.items()}

    def guesses(self, residuals, arm, without=None):
        "The weight and the guess of each cluster that has any weight in an arm's period."
        cells = [i for i, j in self.cell_weights.index if j == arm[0] and i != without]
        guesses = [self.guessers[i][arm] @ residuals.get(i, np.zeros(0)) for i in cells]
        return pd.Series([self.cell_weights[i, arm[0]] for i in cells], cells), pd.Series(guesses, cells)

    def arm_means(self, clusters, without=None):
        beta, residuals = self.residuals_of(clusters)
        pairs = [self.guesses(residuals, arm, without) for arm in self.arms]
        return beta[self.theta_places] + [weight @ guess / weight.sum() for weight, guess in pairs]

    def replicates(self):
        if not hasattr(self, "refits"):
            self.refits = []
            for i in self.clusters:
                left = self.in_arm[self.cluster != i].any(axis=0)
                arms = [arm for arm, present in zip(self.arms, left, strict=True) if present]
                self.refits.append((arms, self.arm_means(self.clusters[self.clusters != i], without=i)))
        return self.refits

    def statistic(self):
        "The randomization test's statistic for no effect."
        contrast, (_, residuals), terms = self.effect_contrast(self.arms), self.residuals_of(self.clusters), []
        for arm, factor in zip(self.arms, contrast, strict=True):
            weight, guess = self.guesses(residuals, arm)
            terms.append(factor * weight / weight.sum() * (guess - np.average(guess, weights=weight)))
        return contrast @ self.means / np.linalg.norm(pd.concat(terms).groupby(level=0).sum())

    def slope_on_the_past(self):
        "The persistence, before it is kept between 0 and 1."
        points, (_, residuals) = [], self.residuals_of(self.clusters)
        for i, (periods, _) in self.cell_means.items():
            v, past = covariance(self.correlation, periods, self.sizes[i][periods]), periods < self.schedule.start[i]
            predicted = v[~past][:, past] @ np.linalg.solve(v[past][:, past], residuals[i][past])
            points += zip(periods[~past], predicted, residuals[i][~past], strict=True)
        table = pd.DataFrame(points, columns=["period", "x", "y"])
        x, y = (table[["x", "y"]] - table.groupby("period").transform("mean")).to_numpy().T
        return x @ y / (x @ x)
