import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas
import pytest
from markdown_it import MarkdownIt
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from rich.cells import cell_len
from support import COUNTEREXAMPLE, DATA

import policies
from policies.reports import screens, tables
from policies.reports.long_runs.report import DelayReport
from policies.reports.tables import Sheet

NAME = "<b>$x$ & $y$</b>"
RUNS = ["max-weight", "max-weight,weighted=False"]


@pytest.fixture(scope="module")
def report():
    return policies.evaluate({NAME: "algorithm4-fast", "mine": RUNS}, 3, n=2)


@pytest.fixture
def terminal(monkeypatch):
    def of_width(width):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        monkeypatch.setenv("COLUMNS", str(width))

    return of_width


@pytest.mark.slow
def test_the_frame_has_a_row_for_each_run_and_episode(report, tmp_path):
    frame, data = report.to_frame(), report.to_dict()
    assert frame.policy.tolist() == [NAME] * 3 + ["mine"] * 6
    assert frame.run.tolist() == [1] * 6 + [2] * 3 and frame.seed.tolist() == [0, 1, 2] * 3
    assert frame.cost.tolist()[6:] == data["policies"]["mine"]["runs"][1]["costs"]
    assert np.allclose(frame.gap_to_optimum, frame.cost / np.tile(data["optimum"], 3) - 1)
    report.save(tmp_path)
    pandas.testing.assert_frame_equal(frame, pandas.read_csv(tmp_path / "episodes.csv")[[*frame]])


def test_a_missing_optimum_leaves_numeric_columns(report):
    frame = policies.Report(report.to_dict() | {"optimum": None}).to_frame()
    assert np.isnan(frame.gap_to_optimum).all() and np.isfinite(frame.gap_to_algorithm4).all()


def test_without_pandas_the_frame_says_how_to_get_it(report, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ModuleNotFoundError, match=r"pip install .*pandas"):
        report.to_frame()


def test_the_plot_shows_every_run_and_says_where_its_scale_changes(report):
    figure = report.plot()
    dots = [part.get_offsets()[:, 0] for part in figure.axes[0].collections[::2]]
    assert np.allclose(np.sort(dots, axis=None), sorted(100 * report.to_frame().gap_to_optimum))
    assert "linear within 0.1% of 0" in figure.get_supxlabel()
    assert figure._repr_png_().startswith(b"\x89PNG") and figure.canvas.manager is None


def test_html_keeps_names_as_text(report):
    page = ElementTree.fromstring(report._repr_html_().replace("<br>", " "))
    names = ["".join(row[0].itertext()) for row in page.iter("tr")]
    assert names == ["policy", NAME, "mine (2 runs)"]
    assert all(text.count("$") < 2 for text in page.itertext())  # which MathJax would typeset


def test_a_terminal_drops_columns_and_says_so_but_a_pipe_gets_all(report, terminal, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    whole = str(report)
    assert "IQM" in whole.splitlines()[2] and "Left out" not in whole
    terminal(500)
    assert str(report) == whole
    terminal(80)
    _, table, notes = str(report).split("\n\n")
    assert max(map(len, str(report).splitlines())) <= 80
    assert "gap to optimum" in table and "95% interval" in table and "IQM" not in table
    assert "Left out to fit: drained, IQM" in notes


def test_episodes_that_did_not_drain_keep_their_column(report, terminal):
    data = report.to_dict()
    data["policies"][NAME]["drained"][0] = False
    terminal(80)
    assert "66.6%" in str(policies.Report(data))


def test_any_name_fits_whole_beside_its_number():
    random = np.random.default_rng(0)
    for _ in range(200):
        name = "".join(random.choice(list("ab/-交"), random.integers(1, 150)))
        width = int(random.integers(30, 120))
        rows = [["policy", "gap", "more"], [name, "1.5%", "9" * 40]]
        text = screens.fitted(Sheet(name, rows, [f"{name} failed"], ("more",)), width)
        assert max(map(cell_len, text.splitlines())) <= width
        body = [line.split() for line in text.split("\n\n")[1].splitlines()[2:]]
        assert "".join(line[0] for line in body) == name and body[0][1] == "1.5%"


def test_a_delay_report_fits_and_has_html(terminal):
    report = DelayReport.load(DATA / "delay1.json")
    rows = str(report).split("\n\n")[1].splitlines()
    assert report._repr_html_().count("<tr>") == len(rows) - 1
    terminal(50)
    assert max(map(len, str(report).splitlines())) <= 50 and "mean delay" in str(report)


@pytest.mark.parametrize(
    "name",
    ["#1", "# a", "- a", "---", "1. a", "12) a", "1.", "1.5", "+ a", "= a", "> a", "    a", "* a"],
)
def test_a_name_that_begins_a_note_stays_text_in_markdown(name):
    notes = [name, f"{name} has too few runs."]
    written = tables.markdown(Sheet(name, [["policy", "cost"], ["a", "1"]], notes))
    page = ElementTree.fromstring(f"<div>{MarkdownIt().enable('table').render(written)}</div>")
    assert [part.tag for part in page] == ["p", "table", "p", "p"]
    assert [part.text for part in page.findall("p")] == [name, *notes]


@pytest.mark.slow
def test_pdfs_have_truetype_fonts_and_the_users_settings_stay(report, tmp_path):
    report.save(tmp_path)
    report.plot().savefig(tmp_path / "mine.pdf")
    policies.solve("cmu", COUNTEREXAMPLE).plot().savefig(tmp_path / "path.pdf")
    for name in ("gaps", "mine", "path"):
        written = (tmp_path / f"{name}.pdf").read_bytes()
        assert b"/CIDFontType2" in written and b"/Type3" not in written
    assert matplotlib.rcParams["pdf.fonttype"] == 3


@pytest.mark.slow
def test_a_pdf_of_several_pages_is_left_to_the_users_settings(report, tmp_path):
    """Its text would be written for one kind of font, and another kind embedded."""
    for name, save in (("ours", type(report.plot()).savefig), ("plain", Figure.savefig)):
        with PdfPages(tmp_path / name, metadata={"CreationDate": None}) as pages:
            save(report.plot(), pages, format="pdf")
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "plain").read_bytes()
