"""A second implementation of the methods, for the tests to compare the package with.

It is as plain and slow as can be: a design matrix with a row per individual, a refit for every cluster left out,
n-by-n matrices for CR2. It was written from the methods' definitions and shares no code with the package.
The tests check it in turn against R and against the real trials' reference results.

The data have the columns `cluster`, `period` (0, 1, 2, ...), `start` (NaN for never) and `y`.
"""

from itertools import permutations, product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

ESTIMANDS = ["individual", "period", "cell"]
MODELS = ["unadjusted", "ancova1", "ancova2", "ancova3", "ancova4"]
VARIANCES = ["design", "cr0", "cr2", "cr3"]
# Each scale's link function and its derivative.
LINKS = {
    "difference": (lambda mean: mean, lambda mean: 1.0),
    "ratio": (np.log, lambda mean: 1 / mean),
    "odds_ratio": (lambda mean: np.log(mean / (1 - mean)), lambda mean: 1 / (mean * (1 - mean))),
}


def total(values, *groups):
    "For each row, the sum of `values` over the rows of its group."
    return pd.Series(np.asarray(values, float)).groupby([np.asarray(g) for g in groups]).transform("sum").to_numpy()


def derive(rows, name):
    if name == "cell_size":
        return total(rows.n, rows.cluster, rows.period)
    before = rows[rows.period < rows.start.min()]
    return rows.cluster.map((before.n * before.y).groupby(before.cluster).sum() / before.groupby("cluster").n.sum())


def encode(values, counts):
    "One covariate's columns: indicators of all levels but the first, or the number with its gaps filled."
    missing = values.isna().to_numpy()
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(float)
        columns = [np.where(missing, np.average(numbers[~missing], weights=counts[~missing]), numbers)]
    else:
        levels = values.astype("category").cat.remove_unused_categories().cat.categories
        columns = [(values == level).to_numpy(float) for level in levels[1:]]
    return [*columns, missing.astype(float)] if missing.any() else columns


def least_squares(matrix, y, weights):
    "Coefficients, and which columns are kept. One that is a combination of earlier ones is dropped, as by R's lm."
    scaled = matrix * np.sqrt(weights)[:, None]
    basis, kept = np.empty((len(y), 0)), []
    for k, column in enumerate(scaled.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if rest @ rest > 1e-10 * (column @ column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(k)
    coefficients = np.zeros(matrix.shape[1])
    coefficients[kept] = np.linalg.solve(basis.T @ scaled[:, kept], basis.T @ (y * np.sqrt(weights)))
    return coefficients, kept


def inference(estimate, influences, df, alpha=0.05):
    error = np.sqrt(np.sum(influences**2))
    reference = stats.norm if np.isinf(df) else stats.t(df)
    margin = reference.ppf(1 - alpha / 2) * error
    return SimpleNamespace(
        estimate=estimate,
        std_error=error,
        df=df,
        conf_low=estimate - margin,
        conf_high=estimate + margin,
        p_value=2 * reference.sf(abs(estimate / error)),
    )


class Analysis:
    """One weighted regression. An arm is a pair (period, level), whose level is 0 under control, and under
    treatment 1 or, with `by_exposure`, the exposure. A contrast is a vector of weights on the arms' means.
    """

    def __init__(
        self,
        data,
        estimand="individual",
        model="ancova3",
        *,
        covariates=(),
        derived=(),
        missing_covariates="indicator",
        transition=0,
        strata=None,
        weights=None,
        size=None,
        accept=(),
        by_exposure=False,
    ):
        data = data.assign(
            start=data.start.fillna(np.inf), stratum=data[strata] if strata else 0, n=data[size] if size else 1
        )
        self.schedule = data.groupby("cluster")[["start", "stratum"]].first()
        self.transition, self.by_exposure = transition, by_exposure
        rows = data.dropna(subset=["y", *(covariates if missing_covariates == "drop" else [])])
        rows = rows.assign(**{name: derive(rows, name) for name in derived})
        columns = [column for name in [*covariates, *derived] for column in encode(rows[name], rows.n.to_numpy())]

        rows = rows.assign(level=self.level(rows.start, rows.period))
        self.recorded, self.columns = rows, columns
        both_arms = (total(rows.level == 0, rows.period, rows.stratum) > 0) & (
            total(rows.level > 0, rows.period, rows.stratum) > 0
        )
        analysed = both_arms & (rows.level >= 0).to_numpy()
        self.rows = rows = rows[analysed]
        self.y, self.cluster = rows.y.to_numpy(float), rows.cluster.to_numpy()
        self.clusters, self.periods = np.unique(self.cluster), np.unique(rows.period)
        self.arms = sorted(set(zip(rows.period, rows.level, strict=True)))
        self.in_arm = np.zeros((len(rows), len(self.arms)), bool)
        for k, (period, level) in enumerate(self.arms):
            self.in_arm[:, k] = (rows.period.to_numpy() == period) & (rows.level.to_numpy() == level)
        if not self.arms:
            raise LookupError("no period has both arms")

        n = rows.n.to_numpy(float)
        if estimand == "custom":
            w = n * rows[weights].to_numpy()
        else:
            names = {"individual": [], "period": ["period"], "cell": ["cluster", "period"], "cluster": ["cluster"]}
            groups = [rows[name] for name in names[estimand]]
            w = n / total(n, *groups) if groups else n
        self.estimand_weights = w
        self.shares = {period: w[rows.period == period].sum() / w.sum() for period in self.periods}
        self.weights = w * (self.in_arm * self.stratum_factors()).sum(axis=1) if strata else w

        self.matrix = self.design_matrix(model, [self.centre(column[analysed], w) for column in columns])
        self.regress(self.y)

    def regress(self, y):
        self.y = y
        self.coefficients, self.kept = least_squares(self.matrix, self.y, self.weights)
        self.residuals = self.y - self.matrix @ self.coefficients
        self.means = self.to_means @ self.coefficients

    def level(self, start, period):
        "The level by the schedule; -1 in transition."
        exposure = np.asarray(period - start - self.transition + 1)
        treated = exposure if self.by_exposure else 1
        return np.where(period < start, 0, np.where(exposure >= 1, treated, -1)).astype(int)

    def stratum_factors(self):
        "By row and arm: the arm's share of the analysed strata's clusters, over its share in the row's stratum."
        factors = []
        for period, level in self.arms:
            clusters = self.schedule[self.schedule.stratum.isin(self.rows.stratum[self.rows.period == period])]
            inside = pd.Series(self.level(clusters.start, period) == level, index=clusters.index)
            own = self.rows.stratum.map(inside.groupby(clusters.stratum).mean()).to_numpy()
            factors.append(inside.mean() / np.where(own > 0, own, np.inf))
        return np.column_stack(factors)

    def centre(self, column, w):
        centred = np.empty(len(column))
        for period in self.periods:
            here = self.rows.period.to_numpy() == period
            shifted = column[here] - column[here][0]  # so that a constant becomes exactly zero
            centred[here] = shifted - np.average(shifted, weights=w[here])
        return centred

    def design_matrix(self, model, X):
        P = [self.rows.period.to_numpy() == period for period in self.periods]
        Z = self.rows.level.to_numpy() > 0
        treated = [k for k, (_, level) in enumerate(self.arms) if level]
        XP = [x * p for x in X for p in P]
        slopes = {
            "unadjusted": [],
            "ancova1": X,
            "ancova2": XP,
            "ancova3": X + [Z * x for x in X],
            "ancova4": XP + [Z * x for x in XP],
        }[model]
        # An arm's adjusted mean is its period's coefficient plus, if it is treated, its own.
        self.to_means = np.array(
            [
                [*(self.periods == period), *(k == other for other in treated), *np.zeros(len(slopes))]
                for k, (period, _) in enumerate(self.arms)
            ]
        )
        return np.column_stack([*P, *self.in_arm[:, treated].T, *slopes]).astype(float)

    def mean_contrasts(self, arms, level=1, periods=None):
        "The control and treated means, over those periods that have both among `arms`."
        usable = [j for j in periods or self.periods if (j, 0) in arms and (j, level) in arms]
        whole = sum(self.shares[j] for j in usable) or np.nan
        return [
            np.array([self.shares[j] * (j in usable and e == wanted) for j, e in self.arms]) / whole
            for wanted in (0, level)
        ]

    def effect_contrast(self, arms, level=1, periods=None):
        control, treated = self.mean_contrasts(arms, level, periods)
        return treated - control

    def replicates(self):
        "For each cluster, the arms and their means without it. Weights, centring and shares stay as they are."
        if not hasattr(self, "refits"):
            self.refits = []
            for cluster in self.clusters:
                rest = self.cluster != cluster
                coefficients, _ = least_squares(self.matrix[rest], self.y[rest], self.weights[rest])
                arms = [arm for arm, left in zip(self.arms, self.in_arm[rest].any(axis=0), strict=True) if left]
                self.refits.append((arms, self.to_means @ coefficients))
        return self.refits

    def influences(self, contrast_of, variance):
        "Each cluster's influence, and the degrees of freedom. `contrast_of` maps the arms present to a contrast."
        contrast = contrast_of(self.arms)
        members = [self.cluster == cluster for cluster in self.clusters]
        if variance == "cr3":
            without = np.array([contrast_of(arms) @ means for arms, means in self.replicates()])
            compared = self.estimand_weights * self.in_arm[:, ~(np.abs(contrast) < 1e-12)].any(axis=1)
            shares = np.array([compared[rows].sum() for rows in members]) / compared.sum()
            return without - contrast @ self.means, max(1 / np.sum(shares**2) - 1, 1)
        if variance == "design":
            terms = self.weights * self.residuals * (self.in_arm @ (contrast / (self.weights @ self.in_arm)))
            starts = self.schedule.start[self.clusters].to_numpy()
            alike = (starts[:, None] == starts).sum(axis=1)
            return np.sqrt(alike / np.maximum(alike - 1, 1)) * [terms[rows].sum() for rows in members], np.inf
        D = self.matrix[:, self.kept]
        to_coefficients = np.linalg.solve(D.T @ (D * self.weights[:, None]), D.T * self.weights)
        on_y = (contrast @ self.to_means)[self.kept] @ to_coefficients
        if variance == "cr0":
            return np.array([on_y[rows] @ self.residuals[rows] for rows in members]), np.inf
        to_residuals = np.eye(len(D)) - D @ to_coefficients
        loadings = []
        for rows in members:
            values, vectors = np.linalg.eigh(to_residuals[rows] @ to_residuals[rows].T)
            values, vectors = values[values > 1e-12], vectors[:, values > 1e-12]
            loadings.append(on_y[rows] @ (vectors / np.sqrt(values)) @ vectors.T @ to_residuals[rows])
        gram = np.array(loadings) @ np.array(loadings).T
        return np.array(loadings) @ self.y, np.trace(gram) ** 2 / np.sum(gram**2)

    def test(self, contrast_of, variance, alpha=0.05):
        return inference(contrast_of(self.arms) @ self.means, *self.influences(contrast_of, variance), alpha)

    def effect(self, variance="cr3", scale="difference", alpha=0.05):
        link, slope = LINKS[scale]
        control_mean, treated_mean = (contrast @ self.means for contrast in self.mean_contrasts(self.arms))

        def linearised(arms):
            control, treated = self.mean_contrasts(arms)
            return slope(treated_mean) * treated - slope(control_mean) * control

        result = inference(link(treated_mean) - link(control_mean), *self.influences(linearised, variance), alpha)
        if scale != "difference":
            for name in ("estimate", "conf_low", "conf_high"):
                setattr(result, name, np.exp(getattr(result, name)))
        elif np.isin(self.recorded.y, [0, 1]).all():
            result.conf_low, result.conf_high = np.clip([result.conf_low, result.conf_high], -1, 1)
        result.control_mean, result.treated_mean = control_mean, treated_mean
        return result

    def period_contrast(self, period):
        return lambda arms: self.effect_contrast(arms, periods=[period])

    def exposure_contrast(self, exposure):
        return lambda arms: self.effect_contrast(arms, exposure)

    @property
    def exposures(self):
        return sorted({level for _, level in self.arms if level})

    def average_contrast(self, arms):
        "The plain mean over the exposures that `arms` can estimate."
        contrasts = [self.effect_contrast(arms, exposure) for exposure in self.exposures]
        return np.mean([contrast for contrast in contrasts if np.isfinite(contrast).all()] or contrasts, axis=0)

    def trend_contrast(self, arms):
        "The pooled within-period slope on exposure. The control means cancel."
        period, exposure = np.array(self.arms).T
        clusters = [len(set(self.cluster[rows])) for rows in self.in_arm.T]
        weight = np.array([self.shares[j] * (e > 0 and (j, e) in arms) for j, e in self.arms]) * clusters
        spread = exposure - total(weight * exposure, period) / np.maximum(total(weight, period), 1e-300)
        squares = np.sum(weight * spread**2)
        return weight * spread / (squares if squares > 1e-12 else np.nan)


def difference(first, second):
    "The first analysis's estimate minus the second's, by the jackknife."
    (one, df), (other, other_df) = (
        analysis.influences(analysis.effect_contrast, "cr3") for analysis in (first, second)
    )
    return inference(first.effect().estimate - second.effect().estimate, one - other, min(df, other_df))


def all_allocations(data, strata=None):
    "Every distinct way to deal the start periods out, within strata: a row per allocation, a column per cluster."
    clusters = data.groupby("cluster").first()
    groups = [group for _, group in clusters.groupby(strata)] if strata else [clusters]
    deals = [sorted(set(permutations(group.start.fillna(np.inf)))) for group in groups]
    table = pd.DataFrame([sum(deal, ()) for deal in product(*deals)], columns=pd.concat(groups).index)
    return table.replace(np.inf, np.nan)


def statistics(data, nulls, **options):
    "For each null, the estimate over its design-based standard error; infinite where there is none."
    try:
        analysis = Analysis(data, **options)
    except LookupError:
        return [np.inf] * len(nulls)
    found = []
    for null in nulls:
        analysis.regress(analysis.rows.y.to_numpy(float) - null * analysis.rows.as_scheduled.to_numpy())
        error = np.linalg.norm(analysis.influences(analysis.effect_contrast, "design")[0])
        found.append(analysis.effect_contrast(analysis.arms) @ analysis.means / error if error > 1e-9 else np.inf)
    return found


def randomization(data, allocations, nulls, **options):
    "The test of each constant effect in `nulls`, refitting under each allocation."
    data = data.assign(as_scheduled=data.period >= data.start + options.get("transition", 0))
    moved = (data.assign(start=data.cluster.map(row)) for _, row in allocations.iterrows())
    every = np.abs([statistics(one, nulls, **options) for one in moved])
    return [
        SimpleNamespace(
            statistic=observed,
            p_value=np.mean(others >= abs(observed) * (1 - 1e-10) - 1e-12),
            ties=int(np.sum(np.isclose(others, abs(observed), rtol=1e-10))),
            undefined=int(np.isinf(others).sum()),
        )
        for observed, others in zip(statistics(data, nulls, **options), every.T, strict=True)
    ]
