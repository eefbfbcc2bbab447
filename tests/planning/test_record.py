"""The record of a randomization, the command that repeats it, and the check of a list against it."""

import hashlib
import shlex
from pathlib import Path

import docx
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import swcre_nb as sw
from swcre_nb.cli.main import main

SITES = pd.DataFrame(
    {"site": [*"ABCDEFG", "<b>St Mary's</b>"], "kind": list("aabbccab"), "beds": [9, 4, 7, 1, 8, 2, 6, 3]}
)
DRAW = "randomize sites.csv --cluster site --sequences 2 2 2 2 --balance kind beds --keep 0.3 --transition 1 --seed"


@pytest.fixture(autouse=True)
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SITES.to_csv("sites.csv", index=False, lineterminator="\n")


def paragraphs(page):
    if page.endswith(".docx"):
        return [one.text for one in docx.Document(page).paragraphs]
    return [one.text for one in BeautifulSoup(Path(page).read_text("utf-8"), "html.parser").select("p, h2, figcaption")]


@pytest.mark.parametrize("page", ["record.html", "record.docx"])
def test_the_record_has_the_command_that_repeats_the_draw(page, capsys):
    assert main(f"{DRAW} 41 --save list --record {page}".split()) == 0
    text, checksum = " ".join(paragraphs(page)), hashlib.sha256(Path("sites.csv").read_bytes()).hexdigest()
    assert all(part in text for part in ("seed 41", sw.__version__, checksum, "better balanced", "chances"))
    (command,) = (one for one in paragraphs(page) if one.startswith("swcre randomize"))
    assert main([*shlex.split(command)[1:], "--save", "again"]) == 0
    assert all(
        Path("list", name).read_bytes() == Path("again", name).read_bytes()
        for name in ("schedule.csv", "allocations.csv")
    )
    assert main(["check", "list", "--record", page]) == 0 and "is its record" in capsys.readouterr().out


def test_another_draws_record_and_a_changed_list_fail_the_check(capsys):
    for seed in (1, 2):
        assert main(f"{DRAW} {seed} --save {seed}".split()) == 0
    assert main(["check", "1", "--record", "2/record.html"]) == 2 and "is not the record" in capsys.readouterr().err
    Path("1/schedule.csv").write_bytes(Path("2/schedule.csv").read_bytes())
    assert main(["check", "1"]) == 2 and "not as it was drawn" in capsys.readouterr().err


def test_a_list_in_format_1_passes_the_check():
    assert main(["check", str(Path(__file__).with_name("saved_list_1"))]) == 0


def test_the_allowed_allocations_do_not_depend_on_a_categorys_first_level():
    first, renamed = (
        sw.randomize(table, design=sw.Design([2] * 4), cluster="site", balance=["kind", "beds"], seed=1)
        for table in (SITES, SITES.replace({"kind": {"a": "z"}}))
    )
    assert first.allocations.equals(renamed.allocations)
