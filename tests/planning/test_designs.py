"""Designs: staircases, matrices and strata, and the designs that are refused."""

import numpy as np
import pandas as pd
import pytest

import swcre_nb as sw
from swcre_nb.planning.designs import schedule_of

ROWS = [[0, 1, 1, None], [0, 0, 1, 1], [None, 0, 0, 1]]
STAIRCASE = sw.Design([2, 2, 2], observed=(2, 2))
PLAN = {"effect": 0.3, "icc": 0.05, "cac": 0.8, "cell_size": 20, "replications": 50}


@pytest.mark.parametrize(
    "text",
    [
        "0,1,1,\n0,0,1,1\n,0,0,1\n",
        "\ufeff0;1;1;NA\r\n0;0;1;1\r\n.;0;0;1\r\n\r\n",
        "0.0\t1.0\t1.0\t-\n0\t0\t1\t1\n \t0\t0\t1",
        "1,2,3,4\n0,1,1,\n0,0,1,1\n,0,0,1\n",
        ",0,1,2,3\n0,0,1,1,\n1,0,0,1,1\n2,,0,0,1\n",
        '"","V1","V2","V3","V4"\n"1",0,1,1,NA\n"2",0,0,1,1\n"3",NA,0,0,1\n',
        "site,2026-01,2026-02,2026-03,2026-04\nA,0,1,1,\nB,0,0,1,1\nC,,0,0,1\n",
        "A,0,1,1,\nB,0,0,1,1\nC,,0,0,1\n",
        "0,1,1,,\n0,0,1,1,\n,0,0,1,\n,,,,\n",
        ",P1,P2,P3,P4\n,0,1,1,\n,0,0,1,1\n,,0,0,1\n",
        "sep=;\nRollout, as planned;;;\n\nP1;P2;P3;P4\n0,0;1,0;1,0;\n  \n0;0;1;1\n;0;0;1\n",
        "0 1 1 NA\n0 0 1 1\nNA 0 0 1\n",
    ],
)
def test_a_file_is_read_with_or_without_names(text, tmp_path):
    (tmp_path / "design.csv").write_bytes(text.encode())
    assert sw.Design.from_matrix(tmp_path / "design.csv", clusters=2).tidy().equals(STAIRCASE.tidy())


def test_a_matrix_comes_in_any_format_that_data_do(tmp_path):
    table = pd.DataFrame(ROWS, columns=["P1", "P2", "P3", "P4"], dtype=float)
    table.to_csv(tmp_path / "design.txt", sep="\t", encoding="utf-16", header=False, index=False)
    table.to_excel(tmp_path / "design.xlsx", startrow=2, startcol=1, index=False)
    table.to_stata(tmp_path / "design.dta", write_index=False)
    assert {sw.Design.from_matrix(file) for file in tmp_path.iterdir()} == {sw.Design.from_matrix(ROWS)}


def test_every_form_of_a_matrix_is_the_same_design(tmp_path):
    (tmp_path / "design.csv").write_text("Sequence,Clusters,1,2,3,4\n1,2,0,1,1,.\n2,2,0,0,1,1\n3,2,.,0,0,1\n")
    by_cluster = np.array(ROWS * 2, dtype=float)
    forms = [tmp_path / "design.csv", by_cluster, pd.DataFrame(by_cluster), ROWS * 2]
    assert {sw.Design.from_matrix(form) for form in forms} == {sw.Design.from_matrix(ROWS, clusters=[2, 2, 2])}
    assert sw.Design.from_matrix(by_cluster).with_clusters(9).sequences == (3, 3, 3)


@pytest.mark.parametrize("borrow", [None, "past"])
def test_a_matrix_has_the_power_of_its_design(borrow):
    tables = [
        sw.power(one, **PLAN, borrow=borrow).tidy() for one in (STAIRCASE, sw.Design.from_matrix(ROWS, clusters=2))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_blank_before_the_start_is_a_transition():
    steps = sw.Design([3, 3, 3], transition=1)
    matrix = sw.Design.from_matrix([[0, None, 1, 1, 1], [0, 0, None, 1, 1], [0, 0, 0, None, 1]], clusters=3)
    first, second = (sw.power(one, **PLAN | {"replications": 2000}, build_up=0.5) for one in (steps, matrix))
    for name in ("mixed_model_power", "average_effect", "people"):
        assert getattr(first, name) == pytest.approx(getattr(second, name))
    assert first.ese == pytest.approx(second.ese, rel=0.06)


def test_strata_are_spread_evenly_and_grow_with_the_design():
    design = sw.Design([4, 4, 4], strata={"town": 7, "country": 5})
    schedule = schedule_of(design)
    assert [sorted(row) for row in pd.crosstab(schedule.stratum, schedule.start).to_numpy()] == [[2, 2, 3], [1, 2, 2]]
    assert design.with_clusters(24).strata == (14, 10) and design.with_clusters(4).strata == (2, 2)


@pytest.mark.parametrize(
    "matrix, options, message",
    [
        ([[0, 1, 0], [0, 0, 1]], {}, "row 1 of the matrix is treated in period 2 and control in period 3"),
        ([[0, 1, None], [None, None, 0]], {}, "period with both treated and control"),
        ([[0, 1, 1], [0, 1, 1]], {}, "no period has both arms"),
        ([[0, 0.5, 1], [0, 0, 1]], {}, "row 1 has 0.5 in period 2"),
        ([[0, 1, 1], [0, 0]], {}, "row 2 has 2"),
        ([[0, 1], [0, 0], [None, None]], {}, "row 3 of the matrix is blank"),
        ([0, 1, 1], {}, "two or more rows"),
        ([], {}, "two or more rows"),
        (None, {}, "two or more rows"),
        (ROWS, {"clusters": [2, 2]}, "2 numbers for the matrix's 3 rows"),
        (ROWS, {"clusters": 2.5}, "whole number"),
        (ROWS, {"clusters": 2, "strata": [3, 4]}, "add up to the design's 6"),
        ("0,2,1\n0,0,1\n0,1,1\n", {}, "row 1 has 2"),
        ("0,x,1\n0,0,1\n0,1,1\n", {}, "row 1 has 'x'"),
        ("0,1,2\n0,0,1\n3,1,1\n", {}, "has 3"),
        ("3,0,1,1\n3,0,0,1\n", {}, "as clusters="),
        ("PK\x03\x04\0\0\n\0", {}, "cannot be read"),
        ("0,1,1\n0,0,1\nTotal,1,2\n", {}, "row of totals"),
        (",0,1,1\n,0,0,1\n", {}, "first column is blank in every row"),
        ("notes,P1,P2,P3\n,0,1,1\n,0,0,1\n", {}, "first column is blank in every row"),
        ([[None, 0, 1, 1], [None, 0, 0, 1]], {}, "first column is blank in every row"),
    ],
)
def test_impossible_matrices_are_refused(matrix, options, message, tmp_path):
    if isinstance(matrix, str):
        (tmp_path / "design.csv").write_text(matrix)
        matrix = tmp_path / "design.csv"
    with pytest.raises(sw.TrialError, match=message):
        sw.Design.from_matrix(matrix, **options)


@pytest.mark.parametrize(
    "options",
    [
        *({"observed": value} for value in (2, (0, 2), (2, 0), (1, 2, 3), (1.5, 2), "22")),
        {"observed": (2, 1), "transition": 1},
        *({"strata": value} for value in (2, [5, 5], [8, 1], "area", [])),
        {"matrix": ROWS, "transition": 1},
        {"matrix": ROWS[:2]},
    ],
    ids=str,
)
def test_impossible_options_are_refused(options):
    with pytest.raises(sw.TrialError, match=next(iter(options))):
        sw.Design([3, 3, 3], **options)


def test_counts_that_happen_to_be_consecutive_are_not_taken_for_names(tmp_path):
    file, rows = tmp_path / "design.csv", ",P1,P2,P3,P4\n4,0,1,1,1\n5,0,0,1,1\n6,0,0,0,1\n"
    file.write_text(f"Sites{rows}")
    with pytest.raises(sw.TrialError, match="head it 'clusters'"):
        sw.Design.from_matrix(file)
    for heading in ("clusters", "Number of clusters"):
        file.write_text(heading + rows)
        assert sw.Design.from_matrix(file).sequences == (4, 5, 6)
