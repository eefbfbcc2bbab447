"""Making reports quickly, and reading what they wrote."""

from unittest import mock

from bs4 import BeautifulSoup

import swcre_nb as sw
from swcre_nb.display.parts import Picture


def quick(trial, **options):
    "A report without its page or its test."
    return sw.report(trial, **{"path": None, "draws": 0} | options)


def sections(report):
    "The text of each section of the page."
    page = BeautifulSoup(report.path.read_text(encoding="utf-8"), "html.parser")
    return {part.h2.text.partition(". ")[2]: part.get_text(" ") for part in page.find_all("section")}


def written(trial, **options):
    "The same for a new report, whose figures are not drawn."
    with mock.patch.object(Picture, "drawn", return_value=(b"", True)):
        return sections(sw.report(trial, **{"draws": 50} | options))


def in_rollout(data):
    return data[data.groupby("period").z.transform("nunique") == 2]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
