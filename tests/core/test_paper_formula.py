"""`variance="design"` against Chen and Li's design-based estimator, transcribed symbol by symbol."""

import numpy as np
import pytest
import rowwise
from agreement import assert_close, close
from synthetic import make, trial

import swcre_nb as sw

COVARIATES = ["x", "level"]
DESIGNS = {"unequal": [1, 1, 1, 2, 2, 3, 3, 3, 3, 4, 4, 4], "one-cluster sequence": [1, 1, 1, 1, 2, 3, 3, 4, 4, 4, 4]}


def paper(data, estimand, model):
    "The estimate, the period shares, and the estimated covariance matrix of the period effects."
    J = data.period.max() - 1
    data = data[data.period.between(1, J)]
    A = data.groupby("cluster").start.first().to_numpy()
    i, j, Y, Z = data.cluster.to_numpy() - 1, data.period.to_numpy() - 1, data.y.to_numpy(), data.z.to_numpy()
    n_clusters, periods = len(A), np.arange(1, J + 1)

    def cell_sums(values):
        sums = np.zeros((n_clusters, J))
        np.add.at(sums, (i, j), values)
        return sums

    N_ij = cell_sums(1)
    w = {"individual": np.ones(len(Y)), "period": 1 / N_ij.sum(0)[j], "cell": 1 / N_ij[i, j], "custom": data.w.values}
    w = w[estimand]
    w_ij = cell_sums(w)
    w_j = w_ij.sum(0)
    varpi = w_j / w_j.sum()

    # The working model, split by arm as in the paper's reparameterization.
    X = np.column_stack([data[name] - (cell_sums(w * data[name]).sum(0) / w_j)[j] for name in COVARIATES])
    P, treated = np.eye(J)[j], Z[:, None]
    XP = np.hstack([X * P[:, [k]] for k in range(J)])
    slopes = {
        "unadjusted": X[:, :0],
        "ancova1": X,
        "ancova2": XP,
        "ancova3": np.hstack([(1 - treated) * X, treated * X]),
        "ancova4": np.hstack([(1 - treated) * XP, treated * XP]),
    }[model]
    D = np.hstack([(1 - treated) * P, treated * P, slopes])
    coefficients = np.linalg.solve(D.T @ np.diag(w) @ D, D.T @ np.diag(w) @ Y)

    # Proposition 1.
    U_bar = cell_sums(w * (Y - slopes @ coefficients[2 * J :])) / w_ij
    Z_ij = A[:, None] <= periods
    w1, w0 = (w_ij * Z_ij).sum(0), (w_ij * ~Z_ij).sum(0)
    u1, u0 = (w_ij * Z_ij * U_bar).sum(0) / w1, (w_ij * ~Z_ij * U_bar).sum(0) / w0

    # The design-based estimator, with the remark on sequences of one cluster.
    I_j = Z_ij.sum(0)
    w1_bar, w0_bar = w1 / I_j, w0 / (n_clusters - I_j)
    Sigma = np.zeros((J, J))
    for a in range(1, J + 2):
        members = np.flatnonzero(a == A)
        I_a, S = len(members), np.zeros((J, J))
        for c in members:
            U = np.diag(a <= periods) @ (U_bar[c] - u1) + np.diag(a > periods) @ (U_bar[c] - u0)
            W = np.diag(
                I_a * w_ij[c] / (I_j * w1_bar) * (a <= periods)
                - I_a * w_ij[c] / ((n_clusters - I_j) * w0_bar) * (a > periods)
            )
            S += np.outer(W @ U, W @ U) / (I_a - 1 if I_a > 1 else I_a)
        Sigma += S / I_a
    return varpi @ (u1 - u0), varpi, Sigma


@pytest.mark.parametrize("model", rowwise.MODELS)
@pytest.mark.parametrize("estimand", [*rowwise.ESTIMANDS, "custom"])
@pytest.mark.parametrize("design", DESIGNS)
class TestDesignVariance:
    @pytest.fixture(autouse=True)
    def transcribe(self, design, estimand, model):
        self.data = make(DESIGNS[design], seed=4)
        self.options = {"covariates": COVARIATES, "weights": "w" if estimand == "custom" else None}
        self.estimate, self.varpi, self.Sigma = paper(self.data, estimand, model)

    def check(self, effect):
        assert [effect.estimate, effect.std_error**2] == close([self.estimate, self.varpi @ self.Sigma @ self.varpi])

    def test_package(self, estimand, model):
        effect = sw.fit(trial(self.data, **self.options), estimand=estimand, model=model, variance="design")
        self.check(effect)
        assert_close(effect.by_period.share, self.varpi)
        assert_close(effect.period_covariance, self.Sigma)

    def test_rowwise(self, estimand, model):
        self.check(rowwise.Analysis(self.data, estimand, model, **self.options).effect("design"))
