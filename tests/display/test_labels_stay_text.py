"""Labels from the user's file are shown as they were written, and are never run or typeset, wherever they appear."""

import base64
import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib
import mistune
import pytest
from bs4 import BeautifulSoup
from labelled import IMAGE, SCRIPT, labelled, labelled_trial
from matplotlib.figure import Figure

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.display.markup import latex

OUR_TAGS = {"div", "p", "b", "table", "thead", "tbody", "tr", "th", "td", "span"}


def results_of(trial):
    return {
        "trial": trial,
        "fit": sw.fit(trial),
        "compare": sw.compare(trial),
        "randomization_test": sw.randomization_test(trial, draws=30, seed=0),
        "exposure_effects": sw.exposure_effects(trial),
    }


@pytest.mark.parametrize("label", [SCRIPT, IMAGE, "&lt;b&gt;"])
def test_jupyter_shows_every_result_as_text(label):
    trial = labelled_trial(label)
    report = sw.report(trial, path=None, draws=30)
    named = {
        name: report.tables[name] for name in ("sequences", "baseline_by_arm", "primary", "periods", "leave_one_out")
    }
    for name, result in (results_of(trial) | named | {"report": report}).items():
        shown = BeautifulSoup(result._repr_html_(), "html.parser")
        assert {tag.name for tag in shown.find_all()} <= OUR_TAGS, name
        assert label in shown.text, name
        assert "tex2jax_ignore" in shown.div["class"], "or Jupyter would typeset a label's $...$"


@pytest.mark.parametrize("label", [SCRIPT, IMAGE])
def test_jupyter_shows_the_data_frames_as_text(label):
    found = results_of(labelled_trial(label))
    effect = found["fit"]
    frames = [found["trial"].cells, found["trial"].sequences, effect.by_period, effect.period_covariance]
    for frame in [*frames, effect.leave_one_out()]:
        shown = BeautifulSoup(frame._repr_html_(), "html.parser")
        assert not shown.find_all(["script", "img"]) and label in shown.text


def figure_texts(page):
    "The pieces of text in each of a page's figures."
    drawings = (ElementTree.fromstring(base64.b64decode(image["src"].partition(",")[2])) for image in page("img"))
    return [[text.text for text in drawing.findall(".//{*}text")] for drawing in drawings]


@pytest.mark.parametrize("label", [SCRIPT, IMAGE, "</title></style>", r"$\x{$", "北京 é"])
def test_report_page(label, tmp_path):
    report = sw.report(labelled_trial(label), path=tmp_path / "report.html", title=label, draws=30)
    page = BeautifulSoup(report.path.read_text(encoding="utf-8"), "html.parser")
    assert not page.find_all("script") and not page.find_all(onerror=True) and len(page.find_all("img")) == 8
    assert page.title.text == page.h1.text == label
    assert f"{label}1" in [cell.text for cell in page.find_all("td")]
    assert all(label[:13] in " ".join(texts) for texts in figure_texts(page)), "a long name loses its middle"


@pytest.mark.parametrize("label", ["$x^2$", r"$\x{$", "$5 ", r"\$a$"])
def test_plots_draw_dollars_as_dollars(label):
    found = results_of(labelled_trial(label))
    plots = {name: result.plot for name, result in found.items()} | {"left out": found["fit"].plot_leave_one_out}
    for name, plot in plots.items():
        figure, file = Figure(), io.StringIO()
        plot(ax=figure.subplots())
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(file, format="svg")
        texts = [text.text or "" for text in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]
        assert any(label in text for text in texts) or name == "randomization_test", name  # that one shows no label


def formulas(text):
    cells = [cell.strip() for row in csv.reader(io.StringIO(text)) for cell in row]
    return [cell for cell in cells if cell.startswith(tuple("=+-@")) and not re.fullmatch(r"-([\d.e+-]+|inf)", cell)]


@pytest.mark.parametrize("label", ["=1+1&", "+A", "-A", "@SUM(A)", '=A,"\n=B'])
def test_report_csv_holds_no_formula(label):
    tables = sw.report(labelled_trial(label), path=None, draws=30).tables
    assert [formula for table in tables.values() for formula in formulas(table.to_csv())] == []
    assert list(csv.reader(io.StringIO(tables["periods"].to_csv())))[1][0] == f"'{label}1"


@pytest.mark.parametrize("table", ["--by-period", "--leave-one-out", "--audit"])
def test_command_csv_holds_no_formula(table, tmp_path, capsys):
    data, options = labelled("=1+1&")
    data.to_csv(tmp_path / "data.csv", index=False)
    words = ["analyze", str(tmp_path / "data.csv"), table, "--format", "csv"]
    for option, value in options.items():
        words += [f"--{option.replace('_', '-')}", *(value if isinstance(value, list) else [value])]
    assert main(words) == 0
    text = capsys.readouterr().out
    assert "'=1+1&1" in text and formulas(text) == []


@pytest.mark.parametrize("label", ["a|b", SCRIPT, "*a* _b_ `c` [d](e) ![f](g)", "&amp; $x$ ~~y~~ \\", "a\\|b"])
def test_markdown_renders_labels_as_written(label):
    render = mistune.create_markdown(escape=False, plugins=["table", "math", "strikethrough"])
    tables = sw.report(labelled_trial(label), path=None, draws=30).tables
    for name, table in tables.items():
        found, shown = (BeautifulSoup(x, "html.parser") for x in (render(table.to_markdown()), table._repr_html_()))
        assert {tag.name for tag in found.find_all()} <= OUR_TAGS | {"strong"}, name
        assert [cell.text.strip() for cell in found("td")] == [cell.text.strip() for cell in shown("td")], name
        assert [part.text for part in found("p")] == [part.text for part in shown("p")], name


SPECIAL = r"[_%&\{}#$~^<|>*"
ESCAPED = r"{[}\_\%\&\textbackslash{}\{\}\#\$\textasciitilde{}\textasciicircum{}\textless{}\textbar{}\textgreater{}{*}"


def test_latex_escapes_every_special_character():
    tables = sw.report(labelled_trial(SPECIAL), path=None, draws=30).tables
    assert f"\n{ESCAPED}1 & " in tables["periods"].to_latex()
    for name, table in tables.items():
        bare = re.sub(r"\\.|\$-\$|\$\\times\$|(?<=[{}])%\n", "", table.to_latex())
        assert not set(bare) & set("_%#$^<>|") and bare.isascii(), name
        assert bare.count("{") == bare.count("}"), name
    assert latex("a\n\nb--c") == r"a\textbackslash{}n\textbackslash{}nb-{}-c"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_without_any_package(tmp_path):
    tables = sw.report(labelled_trial(SPECIAL + "é\"'`βΩάŁąđþĩệơ北Ж µ–“”€"), path=None, draws=30).tables
    body = "\\clearpage\n".join(table.to_latex() for table in tables.values())
    (tmp_path / "a.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_latex_keeps_greek_and_accented_letters():
    assert latex("TNF-α, Łódź, Ōtaki, naïve") == r"TNF-$\alpha$, {\L}\'{o}d\'{z}, \={O}taki, na\"{\i}ve"


def test_a_terminal_gets_no_control_codes():
    trial = labelled_trial("\x1b[2J")
    for name, result in (results_of(trial) | {"report": sw.report(trial, path=None, draws=0)}).items():
        assert "\x1b" not in repr(result) and "[2J" in repr(result), name
