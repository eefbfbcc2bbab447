"""The tables and figures that go into a paper: their numbers against the rows, and their words."""

import re

import numpy as np
import pandas as pd
import pytest
import synthetic
from reports import in_rollout, quick, written

import swcre_nb as sw
from swcre_nb.reporting.checks import sequence_means
from swcre_nb.reporting.flow import ends_of_flow, flow_by_period, flow_pictures
from swcre_nb.trial.trial import contents


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line(table, beginning):
    "The cells of the displayed row whose label begins so."
    rows = (row for panel in table._panels for row in panel.rows)
    return next(row[1:] for row in rows if row[0].strip().startswith(beginning))


@pytest.mark.parametrize("borrow", [None, "past"])
def test_a_binary_outcome_has_events_percentages_and_both_effects(borrow):
    data = synthetic.make(binary=True, sizes=(20, 40))
    trial, rows = synthetic.trial(data, covariates="x"), data if borrow else in_rollout(data)
    report = quick(trial, borrow=borrow, labels={"y": "cure"}, arms=["Usual", "New"])
    difference, ratio = (sw.fit(trial, borrow=borrow, scale=scale) for scale in ("difference", "ratio"))
    seen = [f"{y.sum():.0f}/{len(y)} ({100 * y.mean():.1f})" for _, y in rows.groupby("z").y]
    *arms, absolute, relative, p = line(report.tables["outcomes"], "Cure")
    assert arms == seen and float(p) == pytest.approx(difference.p_value, abs=5e-4)
    assert absolute == "{:.1f} ({:.1f} to {:.1f})".format(
        *(100 * difference.tidy()[["estimate", "conf_low", "conf_high"]].iloc[0])
    )
    assert relative == f"{ratio.estimate:.2f} ({ratio.conf_low:.2f} to {ratio.conf_high:.2f})"
    assert f"{100 * difference.treated_mean:.1f}% under New" in " ".join(repr(report).split())
    assert not any("'y'" in table.to_markdown() for table in report.tables.values()) and "'y'" not in report.methods
    assert report.tables["primary"].tidy().equals(difference.tidy()), "labels change no number"


def test_a_measurement_has_its_unit_and_decimals_and_no_ratio_of_negative_means():
    data = synthetic.make().eval("y = y - 1")
    table = quick(synthetic.trial(data), labels={"y": {"label": "Change", "unit": "mmHg", "decimals": 1}}).tables[
        "outcomes"
    ]
    y, effect = in_rollout(data).query("z == 0").y, sw.fit(synthetic.trial(data))
    control, _, absolute, _ = line(table, "Change")
    assert control == f"{y.mean():.1f} ({y.std():.1f}), {len(y)}" and absolute.startswith(f"{effect.estimate:.1f} (")
    assert table.tidy().relative_estimate.isna().all() and "Difference, mmHg" in table.to_markdown()


def test_a_rate_is_shown_per_its_unit_of_time():
    data = synthetic.make(binary=True).eval("w = 50 * w")
    trial, labels = synthetic.trial(data, person_time="w"), {"y": {"label": "falls", "per": 1000, "unit": "bed-days"}}
    table, rows = quick(trial, labels=labels).tables["outcomes"], in_rollout(data).query("z == 1")
    _, treated, absolute, *_ = line(table, "Falls")
    assert float(re.search(r"\((.*)\)", treated)[1]) == pytest.approx(1000 * rows.y.sum() / rows.w.sum(), rel=0.01)
    assert float(absolute.split()[0]) == pytest.approx(1000 * sw.fit(trial).estimate, abs=0.05)
    assert "Rate difference, per 1,000 bed-days" in table.to_markdown()


@pytest.mark.parametrize("borrow", [None, "all"])
def test_table_1_covers_all_who_contribute_and_counts_clusters_in_clusters(borrow):
    data = synthetic.make().assign(kind=lambda rows: np.where(rows.cluster % 3, "rural", "urban"))
    trial = synthetic.trial(data, covariates=["x", "level"], subgroups=["kind", "group"])
    table, rows = quick(trial, borrow=borrow).tables["baseline_by_arm"], data if borrow else in_rollout(data)
    for k, own in enumerate([rows[rows.z == 0], rows[rows.z == 1], rows]):
        clusters = own.groupby("cluster").first()
        urban, shown = clusters.kind == "urban", re.findall(r"-?[\d.]+", line(table, "level")[k])
        assert line(table, "Individuals")[k] == str(len(own))
        assert line(table, "urban")[k] == f"{urban.sum()} ({100 * urban.mean():.1f})"
        assert list(map(float, shown)) == pytest.approx([clusters.level.mean(), clusters.level.std()], abs=0.006)
        assert line(table, "b")[k] == f"{(own.group == 'b').sum()} ({100 * (own.group == 'b').mean():.1f})"
    total = table.tidy().query("characteristic == 'level' and group == 'All'").iloc[0]
    assert [total["mean"], total.cluster_mean] == pytest.approx([rows.level.mean(), clusters.level.mean()])


@pytest.mark.parametrize("role", ["covariates", "subgroups"])
def test_a_level_called_missing_is_not_the_blanks(role):
    data = synthetic.with_gaps(synthetic.make().replace({"group": {"a": "missing"}}), "group")
    table = quick(synthetic.trial(data, missing_values={"group": []}, **{role: "group"})).tables["baseline_by_arm"]
    counts, rows = table.tidy().query("group == 'All'").set_index("level")["count"], in_rollout(data)
    assert [counts["missing"], counts["no value"]] == [(rows.group == "missing").sum(), rows.group.isna().sum()]


def test_levels_take_their_labels_and_order():
    labels = {"group": {"label": "blood group", "levels": {"c": "Third", "A": "First"}}}
    tables = quick(synthetic.trial(synthetic.make(), subgroups="group"), labels=labels).tables
    for name in ("baseline_by_arm", "subgroups"):
        assert re.search(r"Blood group.*Third.*First.*\bb\b", tables[name].to_markdown(), re.DOTALL)


def test_a_level_that_nobody_has_may_have_a_label():
    rows, labels = synthetic.make(), {"group": {"levels": {"a": "First", "b": "Second", "c": "Third", "W": "Fourth"}}}
    rows.loc[::7, "group"] = None
    tables = quick(synthetic.trial(rows, covariates="group"), labels=labels).tables
    assert "Third" in tables["baseline_by_arm"].to_markdown()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"yy": "Cure"}}, "Did you mean 'y'"),
        ({"labels": {"y": {"units": "kg"}}}, "Did you mean 'unit'"),
        ({"labels": {"y": {"decimals": -1}}}, "from 0 to 8"),
        ({"labels": ["y"]}, "each column's label"),
        ({"labels": {"x": {"levels": {0: "None"}}}}, "List it in categorical"),
        ({"labels": {"group": {"levels": {"bb": "Second"}}}}, "Did you mean 'b'"),
        ({"labels": {"group": {"levels": {"a": "First", "b": "Second", "W": "Third"}}}}, "give one to 'c'"),
        ({"arms": "AB"}, "two different names"),
    ],
)
def test_bad_labels_are_refused(options, message):
    with pytest.raises(sw.TrialError, match=message):
        quick(synthetic.trial(synthetic.make(), covariates=["x", "group"]), **options)


def test_the_subgroup_table_has_the_levels_results_and_withholds_small_ones():
    data = synthetic.make(sizes=(10, 20))
    data.loc[in_rollout(data).groupby(["period", "z"]).head(1).index, ["group", "y"]] = "rare", 77.7
    trial = synthetic.trial(data, subgroups=["flag", "group"])
    table, expected = quick(trial).tables["subgroups"], sw.subgroup_effects(trial, by="flag")
    found = table.tidy().query("by == 'flag'")
    assert found.estimate.tolist() == expected.tidy().estimate.tolist()
    assert found.treated_total.tolist() == in_rollout(data).query("z == 1").groupby("flag").size().tolist()
    assert line(table, "flag")[-1] == f"{expected.interaction.p_value:.3f}"
    assert line(table, "rare")[1:4] == ["withheld", "withheld", "n/a"] and "77.7" not in table.to_csv()


def test_the_flow_diagram_accounts_for_everybody():
    data = synthetic.with_gaps(synthetic.make((1, 1, 2, 2, 3, 3, 4, 4)), "y", "x")
    trial = synthetic.trial(data, transition=1, covariates="x", missing_covariates="drop")
    frame, usable = quick(trial).tables["flow_by_period"].tidy(), data.dropna(subset=["y", "x"])
    analysed = in_rollout(usable[usable.period != usable.start]).groupby(["start", "period", "cluster"]).size()
    boxes = analysed.groupby(["start", "period"]).agg(["size", "sum", "mean", "std"])
    assert frame.query("analysed > 0")[["clusters", "analysed", "mean_size", "sd_size"]].to_numpy() == pytest.approx(
        boxes.to_numpy()
    )
    assert frame.no_outcome.tolist() == data.y.isna().groupby([data.start, data.period]).sum().tolist()
    assert frame[["analysed", "no_outcome", "transition", "not_compared", "excluded"]].to_numpy().sum() == len(data)


def test_the_flow_diagram_counts_rows_of_unknown_size_and_clusters_without_data():
    data = synthetic.make(binary=True)
    listed, data = data[["cluster", "start"]].drop_duplicates(), data[data.cluster != 4].copy()
    data.loc[data.index % 5 == 0, ["y", "w"]] = np.nan
    trial = synthetic.trial(data, person_time="w", schedule=listed)
    frame = flow_by_period(contents(trial))
    (assessed, randomized), below = ends_of_flow(contents(trial), frame, {"Too small": 3})
    assert "13 clusters" in assessed and "10 clusters\nWithout data: 1" in randomized
    assert f"{data.y.isna().sum()} rows without data" in below and "1 randomized cluster" in quick(trial).methods


def test_a_count_per_hundred_is_no_percentage():
    trial = synthetic.trial(synthetic.make().eval("y = cluster % 3 + z"))
    text = quick(trial, labels={"y": {"per": 100, "unit": "patients"}}).tables["outcomes"].to_markdown()
    assert "Difference, per 100 patients" in text and "percentage" not in text


@pytest.mark.parametrize(("sequences", "figures"), [(6, 1), (12, 1), (30, 6), (70, 0)])
def test_a_large_flow_diagram_continues_in_further_figures(sequences, figures):
    data = contents(synthetic.trial(synthetic.make(range(1, sequences + 1))))
    pictures = flow_pictures(data, flow_by_period(data), {})
    assert len(pictures) == figures
    assert sum(len(picture.plot.args[1]) for picture in pictures) == bool(figures) * sequences * (sequences + 1)


def test_the_figure_over_time_shows_no_small_group():
    data = synthetic.make((1, 2, 2, 3, 3))
    data = data.drop(data.query("cluster == 1 and period == 2").index[2:])
    means, overall = sequence_means(contents(synthetic.trial(data)))
    assert np.argwhere(np.isnan(means)).tolist() == [[0, 2], [1, 2]] and np.isnan(overall).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("growth", [0, 3])
def test_the_report_checks_duration_under_any_estimator(growth):
    data = synthetic.make((1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4), seed=1).eval(f"y = y + {growth} * z * (period - start)")
    trial = synthetic.trial(data)
    report, curve = quick(trial), sw.exposure_effects(trial)
    assert report.tables["duration"].tidy().p_value[0] == curve.trend.p_value
    pd.testing.assert_frame_equal(report.tables["exposure"].tidy(), curve.tidy())
    assert ("duration_matters" in synthetic.codes(report)) == bool(growth)


def test_a_ratio_explains_its_test_and_a_cohort_is_called_one():
    data = synthetic.make(binary=True, sizes=(9, 9))
    data["who"] = 100 * data.cluster + data.groupby(["cluster", "period"]).cumcount()
    plain, cohort = (
        quick(synthetic.trial(data), draws=20),
        quick(synthetic.trial(data, person="who"), draws=20, scale="ratio"),
    )
    assert "cohort of 90 people, for 4.0 periods on average" in cohort.methods and "cohort" not in plain.methods
    notes = [report.tables["randomization_test"].to_markdown() for report in (plain, cohort)]
    assert all("so p tests a ratio too. The interval is for the difference" in note for note in notes)


def test_missing_outcomes_and_a_failed_subgroup_have_their_places():
    data = synthetic.with_gaps(synthetic.make().assign(same="all"), "y")
    text = written(synthetic.trial(data, subgroups="same"), draws=0)
    lost = data.query("period == 0").y.isna()
    assert f"{lost.sum()}/{len(lost)}" in text["Missing outcomes"]
    assert "at least two levels" in text["Subgroups"] and "could not be done" in text["Cautions"]
