"""The Word file holds what the page does, as real tables and text, and never replaces somebody's edits."""

import io
import sys

import docx
import pytest
from bs4 import BeautifulSoup
from labelled import labelled_trial
from PIL import Image

import swcre_nb as sw
from swcre_nb.display.parts import Document
from swcre_nb.display.saving import save_run

LABEL = "<w:b>&é\x07"


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder, trial = tmp_path_factory.mktemp("word"), labelled_trial(LABEL)
    word, page = (sw.report(trial, path=folder / name, title=LABEL, draws=20).path for name in ("a.docx", "a.html"))
    return docx.Document(word), BeautifulSoup(page.read_text("utf-8"), "html.parser")


def plain(text):
    return text.strip("\xa0").replace("−", "-").replace("\x07", r"\x07")


def test_every_table_has_the_pages_cells(both):
    word, page = both
    assert len(word.tables) == len(page("table")) > 10
    for table, shown in zip(word.tables, page("table"), strict=True):
        rows = [[plain("".join(cell.xpath(".//w:t/text()"))) for cell in row._tr.tc_lst] for row in table.rows]
        assert [list(filter(None, row)) for row in rows] == [
            [plain(cell.text) for cell in row(["th", "td"]) if cell.text] for row in shown("tr")
        ]
        assert table.rows[0]._tr.xpath("w:trPr/w:tblHeader")


def test_text_and_captions_are_the_pages_and_labels_stay_text(both):
    word, page = both
    paragraphs = [plain("".join(one._p.xpath(".//w:t/text()"))) for one in word.paragraphs]
    assert list(filter(None, paragraphs)) == [plain(tag.text) for tag in page(["h1", "h2", "p", "figcaption"])]
    assert paragraphs[0] == r"<w:b>&é\x07"


def test_figures_are_fit_to_print_and_have_alternative_text(both):
    word, page = both
    assert len(word.inline_shapes) == len(page("img"))
    for shape in word.inline_shapes:
        blob = word.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed].blob
        assert Image.open(io.BytesIO(blob)).width / shape.width.inches >= 400 and shape._inline.docPr.get("descr")


def test_our_own_file_is_replaced_but_an_edited_or_foreign_one_is_not(tmp_path):
    path, trial = tmp_path / "report.docx", sw.example_trial()
    for title in ("First", "Second"):
        save_run(Document(title, [], {"Versions and seed": []}), [path], {})
    edited = docx.Document(path)
    assert edited.paragraphs[0].text == "Second"
    edited.add_paragraph("Discussion")
    for save in (edited.save, docx.Document().save, lambda path: path.write_text("not a zip file")):
        save(path)
        before = path.read_bytes()
        with pytest.raises(sw.TrialError, match="will not be overwritten"):
            sw.report(trial, path=path)
        assert path.read_bytes() == before


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(sw.TrialError, match=r"swcre_nb\[word\]"):
        sw.report(sw.example_trial(), path=tmp_path / "report.docx")
