"""Subgroups: each level against `fit` on its own rows, and the test against the levels' leave-one-out estimates."""

import io

import numpy as np
import pandas as pd
import pytest
import synthetic
from scipy import stats

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.trial import source

STARTS = (1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4)
SIX = ["estimate", "std_error", "df", "conf_low", "conf_high", "p_value"]


def rows(**options):
    data = synthetic.make(STARTS, strata="AABB" * 4, sizes=(10, 30), **options)
    return data.assign(kind=np.where(data.cluster % 2, "odd", "even"), n=1 + data.index % 3)


@pytest.mark.parametrize("by", ["group", "kind"])
@pytest.mark.parametrize(
    ("reading", "options"),
    [
        ({"covariates": ["x", "flag"]}, {}),
        ({"covariates": "x", "missing_covariates": "drop"}, {"estimand": "cell", "variance": "cr2"}),
        ({"derived": ["baseline_mean", "cell_size"]}, {"estimand": "cluster", "model": "ancova1"}),
        ({"weights": "w", "size": "n", "strata": "stratum"}, {"variance": "design"}),
        ({"covariates": "x", "transition": 1}, {"borrow": "past"}),
        ({"strata": "stratum"}, {"borrow": "all", "estimand": "period", "alpha": 0.1}),
    ],
    ids=str,
)
def test_a_level_is_a_trial_of_its_own(by, reading, options):
    data = synthetic.with_gaps(rows(), "y", "x", "group")
    found = sw.subgroup_effects(synthetic.trial(data, subgroups=["group", "kind"], **reading), by=by, **options)
    assert found.tidy().level.tolist() == sorted(data[by].dropna().unique())
    for _, row in found.tidy().iterrows():
        alone = sw.fit(synthetic.trial(data[data[by] == row.level], **reading), **options)
        assert row[SIX].tolist() == pytest.approx([getattr(alone, name) for name in SIX], rel=1e-6)
    usable = data.dropna(subset=["y", "x"] if "missing_covariates" in reading else "y")
    assert found.without_level == usable[by].isna().sum()


@pytest.mark.parametrize("by", ["group", "flag", "kind"])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_interaction_follows_from_the_leave_one_out_estimates(by, scale):
    data = rows().eval("y = y + 40")
    levels = [own for _, own in data.groupby(by)]
    fits, link = (
        [sw.fit(synthetic.trial(own), scale=scale) for own in levels],
        np.log if scale == "ratio" else np.asarray,
    )
    without = pd.concat([one.leave_one_out().set_index("cluster").estimate for one in fits], axis=1)
    changes = np.nan_to_num(link(without.to_numpy()) - link([one.estimate for one in fits]))
    estimates, q = link([one.estimate for one in fits]), len(levels) - 1
    d, phi = estimates[:-1] - estimates[-1], changes[:, :-1] - changes[:, -1:]
    sizes = [own[own.period.between(1, 3)].groupby("cluster").size() for own in levels]
    nu = min(size.sum() ** 2 / (size**2).sum() for size in sizes) - 1
    expected = d @ np.linalg.inv(phi.T @ phi) @ d * (nu - q + 1) / (nu * q)
    test = sw.subgroup_effects(synthetic.trial(data, subgroups=by), by=by, scale=scale, variance="design").interaction
    close = 1e-8 if scale == "difference" else 1e-2  # a ratio's influences are linearised
    assert [test.statistic, test.p_value] == pytest.approx([expected, stats.f.sf(expected, q, nu - q + 1)], rel=close)
    if q == 1:
        assert [link(test.estimate), test.std_error] == pytest.approx([-d[0], np.linalg.norm(phi)], rel=close)
    else:
        assert np.isnan(test.estimate)


def test_naming_subgroups_changes_no_other_result(tmp_path):
    rows().assign(flag=lambda data: 1 * data.flag).to_csv(tmp_path / "a.csv", index=False)
    plain, split = (
        synthetic.trial(tmp_path / "a.csv", covariates=["flag", "n"], subgroups=by) for by in ([], ["Flag", "n"])
    )
    assert sw.fit(plain).tidy().equals(sw.fit(split).tidy())
    assert "dropped_columns" not in synthetic.codes(sw.subgroup_effects(split, by="flag"))


def test_chunks_do_not_matter(monkeypatch):
    data = synthetic.with_gaps(rows().sort_values(["group", "period"]), "y", "x")
    options = {"covariates": ["x", "stratum"], "subgroups": "group"}
    whole = synthetic.trial(data, **options)
    read = source.read_chunks
    monkeypatch.setattr(source, "read_chunks", lambda *names, **given: read(*names, **given | {"chunk_rows": 97}))
    pieces = synthetic.trial(data, **options)
    pd.testing.assert_frame_equal(*(sw.subgroup_effects(one, by="group").tidy() for one in (whole, pieces)))
    pd.testing.assert_frame_equal(whole.missing_outcomes, pieces.missing_outcomes)


def test_a_thin_level_keeps_its_row_and_leaves_the_test():
    data = rows()
    data["site"] = data.cluster.map({1: "alone", 16: "alone", 2: "together", 3: "together"}).fillna(data.kind)
    found = sw.subgroup_effects(synthetic.trial(data, subgroups="site"), by="site")
    table = found.tidy().set_index("level")
    assert found.interaction.levels == ("even", "odd") and found.interaction.p_value > 0
    assert np.isfinite(table.estimate["alone"]) and table.std_error[["alone", "together"]].isna().all()
    assert "alone in its arm" in table.note["alone"] and "No period has both" in table.note["together"]
    assert "'alone'" in synthetic.said(found, "level_left_out") and "nan" not in repr(found)


def test_a_level_without_events_has_no_ratio():
    data = rows(binary=True)
    data.loc[data.group == "a", "y"] = 0
    found = sw.subgroup_effects(synthetic.trial(data, subgroups="group"), by="group", scale="ratio")
    assert found.interaction.levels == ("b", "c") and "an event in each arm" in found.tidy().note[0]


def test_levels_compared_in_different_periods_draw_a_caution():
    data = rows()
    ordinary = sw.subgroup_effects(synthetic.trial(data, subgroups="flag"), by="flag")
    found = sw.subgroup_effects(synthetic.trial(data[~(data.flag & (data.period == 1))], subgroups="flag"), by="flag")
    assert ordinary.cautions == () and "in 2, 3" in synthetic.said(found, "different_rollouts")


@pytest.mark.parametrize(
    ("subgroups", "by", "message"),
    [
        ("y", "y", "given as outcome="),
        ("start", "start", "given as start="),
        ("period", "period", "by_period"),
        ("x", "x", "more than 20 values"),
        ("z", "z", "follow from the treatment"),
        ("group", "gruop", "Did you mean 'group'"),
        ("group", "y", "given as outcome="),
        ((), "group", "subgroups= when building"),
        ("same", "same", "at least two levels"),
        ([["a"]], "a", "Give the name of a column"),
    ],
)
def test_what_cannot_be_a_subgroup_is_refused(subgroups, by, message):
    with pytest.raises(sw.TrialError, match=message):
        sw.subgroup_effects(synthetic.trial(rows().assign(same=1), subgroups=subgroups), by=by)


def test_a_characteristic_of_clusters_can_come_from_the_randomization_list():
    data = rows()
    listed = data[["cluster", "start", "kind"]].drop_duplicates()
    apart = synthetic.trial(data.drop(columns=["start", "kind"]), schedule=listed, subgroups="kind")
    pd.testing.assert_frame_equal(
        *(sw.subgroup_effects(one, by="kind").tidy() for one in (apart, synthetic.trial(data, subgroups="kind")))
    )


def test_the_command_gives_every_subgroup(tmp_path, capsys):
    rows().to_csv(tmp_path / "a.csv", index=False)
    flags = "--cluster cluster --period period --start start --outcome y --subgroups group kind --borrow past"
    assert main(["analyze", str(tmp_path / "a.csv"), *flags.split(), "--format", "csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out)).query("by == 'kind'")
    expected = sw.subgroup_effects(synthetic.trial(rows(), subgroups="kind"), by="kind", borrow="past")
    assert found.estimate.tolist() == pytest.approx(expected.tidy().estimate.tolist())
    assert found.interaction_p_value.tolist() == pytest.approx([expected.interaction.p_value] * 2)
