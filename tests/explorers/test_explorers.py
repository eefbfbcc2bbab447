"""The explorers' drawing functions, called directly: a widget's callback would swallow their exceptions."""

import base64
import itertools
import re
import socket
import subprocess
import sys
from functools import cache
from xml.etree import ElementTree

import ipywidgets
import matplotlib
import numpy as np
import pandas as pd
import pytest
from real_trials import CALLS

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.core.design import Schedule
from swcre_nb.explorers import adjustment, borrowing, design, randomization, weights
from swcre_nb.explorers.rollouts import Rollout, rollout_of
from swcre_nb.explorers.scenes import SIZE
from swcre_nb.explorers.widgets import Live

HOSTILE = "<script>alert(1)</script> $x^$"
ROLES = {"cluster": "site", "period": "month", "start": "start", "outcome": "y", "size": "n"}


def awkward_rows():
    "217 clusters with empty cells, strata of unequal allocation, never-treated clusters and hostile labels."
    rng = np.random.default_rng(0)
    months = np.array([f"$\\m{j}$ <b>" for j in range(8)] + ["never"])
    names = np.array([HOSTILE, "東京 $5", *(f"$site_{i}$" for i in range(215))])
    stratum = np.arange(217) % 3
    start = np.where(stratum == 0, rng.choice([1, 2, 4], 217), rng.choice([1, 2, 3, 4, 5, 8], 217))
    month, site = np.indices((8, 217)).reshape(2, -1)
    size = np.ceil(rng.lognormal(3, 1, 217)[site] * rng.uniform(0.5, 2, len(site))) + 9000 * (site == 0)
    rows = {"site": names[site], "month": months[month], "start": months[start[site]], "region": stratum[site]}
    rows = pd.DataFrame(rows | {"n": size, "y": rng.normal(size=len(site)), "w": rng.integers(0, 4, len(site))})
    return rows[(rng.random(len(rows)) > 0.1) | (site == 0)], list(months[:8])


def awkward(rows=None, **more):
    own, months = awkward_rows()
    return sw.Trial(own if rows is None else rows, **ROLES, period_order=months, strata="region", transition=1, **more)


def smallest():
    rows = pd.DataFrame({"site": ["a", "b"], "month": 1, "start": [1, 2], "y": [0.0, 1.0], "n": [1, 3]})
    return sw.Trial(rows, **ROLES)


MAKERS = {
    "weights": weights.synthetic_weights,
    "design": design.planned_design,
    "randomization": randomization.randomization_explorer,
    "adjustment": adjustment.adjustment_explorer,
    "borrowing": borrowing.borrowing_explorer,
    "weights-awkward": lambda: weights.trial_weights(awkward(weights="w")),
    "design-awkward": lambda: design.trial_design(awkward(weights="w")),
    "weights-smallest": lambda: weights.trial_weights(smallest()),
    "design-smallest": lambda: design.trial_design(smallest()),
}


@cache
def explorer_named(name):
    return MAKERS[name]()


def positions(explorer, sampled=4):
    "The settings worth trying, every corner of the sliders, and a random sample."
    options, rng = {name: list(one.options) for name, one in explorer.controls.items()}, np.random.default_rng(0)
    yield from [{}, *explorer.worth_trying.values()]
    sliders = [name for name, one in explorer.controls.items() if one.kind == "slider"]
    for corner in itertools.product(*[(options[name][0], options[name][-1]) for name in sliders]):
        yield dict(zip(sliders, corner, strict=True))
    for _ in range(sampled):
        yield {name: values[rng.integers(len(values))] for name, values in options.items()}


def text_nodes(scene):
    return [node for one in scene.pictures for node in ElementTree.fromstring(one.svg).findall(".//{*}text")]


def words_in(scene):
    "The text that a browser would draw."
    return [node.text for node in text_nodes(scene)]


def check_scene(scene):
    words = " ".join(filter(None, words_in(scene)))
    assert len(words) > 30 and scene.reading.endswith(".")
    assert not re.search(r"\b(nan|inf)\b", f"{words} {scene.reading}")
    assert all(len(one.alt) > 30 for one in scene.pictures)
    points = [float(re.search(r"([\d.]+)px", node.get("style"))[1]) for node in text_nodes(scene)]
    assert min(points) * 330 / (72 * SIZE[0]) > 10.5, "pixels, in a picture as narrow as a phone shows it"


def check_markers_are_in_view(ax):
    (left, right), (low, high) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    for line in ax.lines:
        if line.get_marker() in ("o", "s", "D", "^"):
            x, y = line.get_xydata().T
            assert ((left <= x) & (x <= right) & (low <= y) & (y <= high)).all(), ax.get_title()


@pytest.mark.parametrize("name", MAKERS)
def test_every_position_draws_on_steady_axes(name):
    explorer, limits = explorer_named(name), {}
    for moved in positions(explorer):
        scene = explorer.scene(**moved)
        check_scene(scene)
        for place, ax in enumerate(ax for one in scene.pictures for ax in one.figure.axes):
            wedge = name == "design" and place == 0  # it has a row for each cluster
            now = ax.get_xlim(), None if wedge else ax.get_ylim()
            assert limits.setdefault(place, now) == now, moved
            if "The axes leave out" not in scene.reading:
                check_markers_are_in_view(ax)
    assert len(limits) >= 2


@pytest.mark.parametrize("name", MAKERS)
def test_controls_are_few_and_the_settings_worth_trying_are_on_them(name):
    explorer = explorer_named(name)
    assert 3 <= len(explorer.controls) <= 7 and len(explorer.worth_trying) >= 3
    for moved in [{}, *explorer.worth_trying.values()]:
        assert all(value in explorer.controls[key].options for key, value in explorer.settings(**moved).items())


@pytest.mark.parametrize("name", list(MAKERS)[:7])
def test_each_control_changes_the_picture_and_its_return_restores_it(name):
    live = Live(explorer_named(name))
    start = live.picture.value
    for key, one in live.inputs.items():
        before = one.index
        one.index = before + 1 if before + 1 < len(one.options) else before - 1
        assert live.picture.value != start, key
        one.index = before
    assert live.picture.value == start


@pytest.mark.parametrize("name", CALLS)
def test_real_trials_draw(name, trials):
    file, options = CALLS[name]
    trial = sw.Trial(trials / file, **options)
    for explorer in weights.trial_weights(trial), design.trial_design(trial):
        for moved in [{}, *explorer.worth_trying.values()]:
            check_scene(explorer.scene(**moved))


def test_the_public_functions_return_widgets_without_pyplot(tmp_path):
    code = """
import sys, swcre_nb as sw
names = ["adjustment", "borrowing", "design", "randomization", "weights"]
assert dir(sw.explore) == sorted(sw.explore.__all__) == names
assert "matplotlib" not in sys.modules and "ipywidgets" not in sys.modules
made = [getattr(sw.explore, name)() for name in sw.explore.__all__]
import ipywidgets
assert all(isinstance(one, ipywidgets.Widget) for one in made)
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_the_users_style_is_neither_used_nor_changed():
    plain = explorer_named("weights").scene().html()
    with matplotlib.rc_context({"font.size": 30, "savefig.bbox": "tight", "text.usetex": True}):
        assert explorer_named("weights").scene().html() == plain
        assert matplotlib.rcParams["font.size"] == 30 and matplotlib.rcParams["svg.fonttype"] == "path"


@pytest.mark.parametrize("function", ["weights", "design"])
def test_only_a_trial_is_accepted(function):
    with pytest.raises(sw.TrialError, match="needs a Trial, not a str"):
        getattr(sw.explore, function)("trial.csv")


def markup_of(widget):
    own = widget.value if isinstance(widget, ipywidgets.HTML) else ""
    return own + "".join(map(markup_of, getattr(widget, "children", ())))


def test_labels_stay_text():
    markup = markup_of(sw.explore.weights(awkward()))
    assert "<script>" not in markup and "&lt;script&gt;alert(1)&lt;/script&gt; $x^$" in markup
    picture = base64.b64decode(re.search('base64,(.*?)"', markup)[1]).decode()
    assert "&lt;b&gt;" in picture and "<b>" not in picture
    assert "$\\m1$ <b>" in words_in(explorer_named("design-awkward").scene())


@pytest.mark.parametrize("function", ["weights", "design"])
def test_a_trials_outcomes_are_not_used_and_the_page_says_so(function):
    rows = awkward_rows()[0]
    one, other = (markup_of(getattr(sw.explore, function)(awkward(some))) for some in (rows, rows.assign(y=rows.n)))
    assert one == other
    assert "From your trial: the schedule, strata and cell sizes of 217 clusters" in one and "supposed" in one


def test_weights_and_true_effects_agree_with_a_table_of_the_cells():
    rows, trial = awkward_rows()[0], awkward(weights="w")
    cells = trial.cells.query("status == 'analysed'")
    cells = rows.merge(cells, left_on=["site", "month"], right_on=["cluster", "period"])
    by_month, month = cells.groupby("month").n, cells.month.str[3].astype(int)
    doublings = np.log2(cells.n) - by_month.transform(lambda n: np.log2(n).mean())
    effect = 1 + 0.5 * doublings - ((month - month.min()) / np.ptp(month) - 0.5)
    by_hand = {"individual": cells.n, "period": cells.n / by_month.transform("sum"), "cell": cells.n**0}
    by_hand["cluster"] = cells.n / cells.groupby("site").n.transform("sum")
    rollout = rollout_of(trial)[0]
    for name, weight in (by_hand | {"custom": cells.n * cells.w}).items():
        carried = weights.cell_weights(rollout)[name][:, rollout.clusters.index(HOSTILE)].sum()
        assert carried == pytest.approx(weight[cells.site == HOSTILE].sum() / weight.sum())
        assert weights.true_effects(rollout, trend=-1)[name][-1] == pytest.approx(np.average(effect, weights=weight))


@pytest.mark.parametrize(
    "sequences, clusters, transition, borrow",
    [(4, 24, 0, None), (3, 6, 0, None), (6, 18, 2, None), (3, 12, 0, "past"), (4, 8, 1, "all")],
)
def test_the_design_explorer_agrees_with_power(sequences, clusters, transition, borrow):
    planned, shared = (
        sw.Design([clusters // sequences] * sequences, transition=transition),
        {"effect": 0.4, "borrow": borrow},
    )
    n = 2500 if borrow else 8000
    expected = sw.power(planned, icc=0.05, cell_size=20, model="unadjusted", replications=n, seed=1, **shared)
    scene = explorer_named("design").scene(sequences=sequences, clusters=clusters, transition=transition, **shared)
    std_error, power = map(float, re.search(r"error is ([\d.]+).* is (\d+)%", scene.reading).groups())
    assert std_error == pytest.approx(expected.ese, rel=0.05 if borrow else 0.03)
    assert power / 100 == pytest.approx(expected.estimate, abs=0.04)


@pytest.mark.parametrize("estimand, borrow", [("individual", None), ("cell", None), ("cluster", "past")])
def test_a_trials_standard_error_is_that_of_fitting_trials_like_it(estimand, borrow):
    "The estimate is linear in the cell means, so fitting one unit outcome after another gives its exact variance."
    rng = np.random.default_rng(1)
    month, site = np.indices((5, 10)).reshape(2, -1)
    rows = pd.DataFrame({"site": site, "month": month, "start": np.array([1, 2, 3, 4, 4, 1, 1, 2, 4, 4])[site]})
    rows = rows.assign(region=site // 5, n=rng.integers(2, 12, 10)[site] ** 2).drop([12, 33])

    def trial(y):
        return sw.Trial(rows.assign(y=y), **ROLES, strata="region", transition=1)

    unit = np.eye(len(rows))
    how = {"estimand": estimand, "borrow": borrow, "correlation": borrow and sw.Correlation("exchangeable", icc=0.1)}
    k = np.array([sw.fit(trial(y), model="unadjusted", **how).estimate for y in unit])
    exact = np.sqrt(0.1 * (np.bincount(rows.site, k) ** 2).sum() + 0.9 * (k**2 / rows.n).sum())
    reading = design.trial_design(trial(unit[0]), borrow).scene(icc=0.1, estimand=estimand).reading
    assert float(re.search(r"error is ([\d.]+)", reading)[1]) == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    "name, moved, reason",
    [
        ("design", {"sequences": 6, "clusters": 4}, "4 clusters cannot fill 6 sequences"),
        ("design", {"sequences": 3, "transition": 2}, "No period has both treated and control clusters"),
        ("design", {"sequences": 4, "clusters": 4, "transition": 2}, "no standard error"),
        ("design-smallest", {}, "no standard error"),
    ],
)
def test_an_impossible_design_is_explained(name, moved, reason):
    scene = explorer_named(name).scene(**moved)
    assert reason in scene.reading and reason in " ".join(words_in(scene))


@pytest.mark.parametrize("borrow", ["past", "all"])
def test_trials_that_share_their_sizes_are_analysed_as_if_each_had_its_own(borrow, monkeypatch):
    rng = np.random.default_rng(0)
    schedule = Schedule(np.array([1, 2, 3, 3, 1, 1, 3, 2]), 5, transition=1, stratum=np.arange(8) // 4)
    rollout = Rollout(schedule, rng.integers(0, 9, (5, 8)) ** 2.0, list("abcdefgh"), list("12345"))
    shared = design.null_trials(rollout, 0.1, "period", borrow)
    monkeypatch.setattr(design, "replace", lambda moments, weight: moments)
    own = design.null_trials(rollout, 0.1, "period", borrow)
    assert shared.estimate == pytest.approx(own.estimate) and shared.std_error == pytest.approx(own.std_error)
    assert shared.df[0] == own.df[0]


def test_the_design_explorer_starts_with_the_analysis_asked_for():
    assert "best case for borrowing" in markup_of(sw.explore.design(borrow="all"))
    assert Live(explorer_named("design")).inputs["borrow"].label == "None (the paper's estimator)"
    with pytest.raises(sw.TrialError, match="borrow.*'past'"):
        sw.explore.design(borrow="future")


def test_a_trial_too_large_to_borrow_in_is_explained():
    month, site = np.indices((400, 4)).reshape(2, -1)
    rows = pd.DataFrame({"site": site, "month": month, "start": 100 + 100 * (site % 2), "y": month, "n": 5})
    assert (
        "too many for a model of the correlation" in design.trial_design(sw.Trial(rows, **ROLES), "all").scene().reading
    )


def test_a_bar_that_leaves_its_axis_says_so():
    wide = explorer_named("design").scene(sequences=2, clusters=4, cell_size=5, icc=0.2)
    assert "True: 0.600 (off the scale)" in words_in(wide)
    assert "off the scale" not in " ".join(words_in(explorer_named("design").scene()))


def test_a_changed_trial_is_not_passed_off_as_recorded():
    explorer = explorer_named("design-awkward")
    assert explorer.scene().reading.startswith("Sizes and schedule as recorded.")
    assert explorer.scene(scale=2).reading.startswith("Not as recorded: supposing cells 2 times the size.")
    assert explorer.scene(transition=0).reading.startswith("Not as recorded: supposing a transition of 0 periods.")
    assert "custom weights are left out" in explorer.about


def test_two_dominant_clusters_do_not_flatter_the_power():
    def reading(largest):
        size = [largest, 10, largest] + [10] * 37
        rows = pd.DataFrame({"site": range(40), "month": 1, "start": [1, 2] * 20, "y": range(40), "n": size})
        return design.trial_design(sw.Trial(rows, **ROLES)).scene(icc=0.2).reading

    assert "flatters" not in reading(2000) + reading(10) and "0.3 is 1%" in reading(2000)


def test_six_equal_clusters_have_exactly_the_theorems_variance():
    reading = explorer_named("randomization").scene(clusters=6, spread=1, effect_sd=0.6).reading
    spread, theorem = re.search(r"all 90 allocations .* SD is ([\d.]+); Theorem 1 gives ([\d.]+\d)", reading).groups()
    assert spread == theorem


def test_drawing_again_changes_only_the_fifty_and_the_caption_allows_for_them():
    scenes = [explorer_named("randomization").scene(draw=draw) for draw in range(40)]
    assert len({scene.pictures[0].svg for scene in scenes}) == 1
    found = [re.search(r"here, (\d+) missed; most draws of 50 show (\d+) to (\d+)", one.reading) for one in scenes]
    missed, low, high = np.array([one.groups() for one in found], dtype=int).T
    assert len(set(missed)) > 3 and ((low <= missed) & (missed <= high)).mean() >= 0.9
    assert f"50 of their 95% intervals: {missed[-1]} missed" in words_in(scenes[-1])


def test_more_clusters_are_always_more_precise():
    controls = explorer_named("randomization").controls
    for spread, effect_sd in itertools.product(controls["spread"].options, [0, 1]):
        populations = [randomization.make_population(n, spread, effect_sd) for n in controls["clusters"].options]
        assert [one.truth() for one in populations] == pytest.approx([1] * len(populations))
        assert (np.diff([one.variance(model="unadjusted").total for one in populations]) < 0).all()


def test_the_adjustment_explorers_errors_are_those_of_fit():
    slopes, (x, u, e) = adjustment.slopes_of(1, 2, -1), np.split(adjustment.trial_draws(16)[0], [3, 4])
    month, site = np.indices((3, 16))
    control, treated = (z + slopes[z] * x + 0.2**0.5 * u + 0.8**0.5 * e for z in (0, 1))
    columns = {"site": site, "month": month, "start": site % 4, "x": x, "n": site**0}
    columns["y"] = np.where(month >= site % 4, treated, control)
    trial = sw.Trial(
        pd.DataFrame({name: one.ravel() for name, one in columns.items()}),
        **ROLES,
        covariates=["x"],
        accept="start_of_zero",
    )
    errors = [sw.fit(trial, model=model).estimate - (treated - control).mean() for model in adjustment.MODELS]
    assert adjustment.simulated_errors(slopes, 16)[:, 0] == pytest.approx(np.square(errors))


@pytest.mark.parametrize("setting", [(1, 0, 0), (1, 3, 0), (0.5, 2, -2)])
def test_efficiency_with_many_clusters_nears_the_theorem(setting):
    slopes = adjustment.slopes_of(*setting)
    errors = adjustment.simulated_errors(slopes, 64).mean(axis=1)
    assert errors[0] / errors == pytest.approx(adjustment.limiting_efficiency(slopes), rel=0.08)


def test_the_borrowing_explorers_weights_give_the_estimates_of_fit_and_mixed_model():
    correlation, means = sw.Correlation("nested", icc=0.1, cac=0.5), np.random.default_rng(0).normal(size=(5, 8))
    month, site = np.indices(means.shape).reshape(2, -1)
    rows = {"site": site, "month": month, "start": site // 2 + 1, "n": 80 - 60 * (site % 2), "y": means.ravel()}
    trial = sw.Trial(pd.DataFrame(rows), **ROLES)
    fits = [sw.fit(trial), *(sw.fit(trial, borrow=borrow, correlation=correlation) for borrow in ("past", "all"))]
    fits.append(sw.mixed_model(trial, correlation=correlation))
    weighted = [(k * means).sum() for k in borrowing.signed_weights(correlation).values()]
    assert weighted == pytest.approx([one.estimate for one in fits])


def test_the_borrowing_explorers_errors_are_those_of_simulated_trials():
    rng, size, exposure = np.random.default_rng(0), np.tile([80, 20], (5, 4)), np.arange(5)[:, None] - np.arange(8) // 2
    effect = np.where(exposure > 0, 0.2 + 0.4 * (size == 80) + 0.1 * (exposure - 1), 0)
    lasting, passing, people = rng.normal(size=(40_000, 1, 8)), *rng.normal(size=(2, 40_000, 5, 8))
    means = effect + 0.08**0.5 * lasting + 0.02**0.5 * passing + (0.9 / size) ** 0.5 * people
    target = 0.2 + 0.4 * 0.8 + 0.1 * np.mean([0, 0.5, 1])
    scene = explorer_named("borrowing").scene(icc=0.1, cac=0.8, by_size=0.4, build_up=0.1)
    shown = re.findall(r"SE ([\d.]+), bias (-?[\d.]+)", " ".join(words_in(scene)).replace("−", "-"))
    weights = borrowing.signed_weights(sw.Correlation("nested", icc=0.1, cac=0.8))
    assert f"The target is {target:.2f}" in scene.reading
    for k, (std_error, bias) in zip(weights.values(), np.array(shown, dtype=float), strict=True):
        estimates = (k * means).sum(axis=(1, 2))
        assert (std_error, bias) == (
            pytest.approx(estimates.std(), rel=0.02),
            pytest.approx(estimates.mean() - target, abs=0.008),
        )


@pytest.mark.parametrize(
    "name, setting, lesson",
    [
        ("weights", "Unequal sizes, equal effects", "Every estimand is 1.00"),
        ("randomization", "Many clusters", "about the 5% promised"),
        ("randomization", "Effects that differ", "fewer than the 5% promised"),
        ("randomization", "Few, unequal clusters", "more than the 5% promised"),
        ("design", "Borrow from the past", "uses 4 of the 5 periods"),
        ("borrowing", "No correlation", "from the past leaves 100% of that, and from all periods 100%"),
        ("borrowing", "Clusters differ a lot", "All four are on target"),
        ("borrowing", "The effect follows size", "But the mixed model averages"),
        ("borrowing", "The effect builds up", 'But borrow="all" averages'),
        ("adjustment", "A useless covariate", "no model gains much"),
        ("adjustment", "Slopes differ by arm", "ANCOVA III is the simplest"),
        ("adjustment", "Slopes drift over time", "ANCOVA II is the simplest"),
        ("adjustment", "Both, with many clusters", "ANCOVA IV is the simplest"),
        ("adjustment", "Both, with few clusters", "ANCOVA III is the simplest"),
    ],
)
def test_settings_worth_trying_show_what_the_tutorials_say(name, setting, lesson):
    assert lesson in explorer_named(name).tried(setting).reading


def test_a_busy_port_is_an_error(capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert main(["explore", "--port", str(port), "--no-browser"]) == 2
    assert f"port {port} is already in use. Give another with --port" in capsys.readouterr().err


def test_the_server_listens_on_this_computer_only():
    from swcre_nb.explorers.server import take_port

    (listening,) = take_port(0)
    with listening:
        assert listening.getsockname()[0] == "127.0.0.1"


def test_a_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "voila", None)
    assert main(["explore", "--no-browser"]) == 2
    assert re.search(r"needs voila\. .* -m pip install '?swcre_nb\[explore\]", capsys.readouterr().err)
