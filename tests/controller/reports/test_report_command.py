import json
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from typer.testing import CliRunner

from irsctl.calibration.csi import Csi
from irsctl.calibration.files.csi_file import save_csi
from irsctl.controller.cli.app import app

SMALL = Csi(direct=np.ones(1), cascaded=np.ones((1, 4)), noise_w=1.0)


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def room(tmp_path):
    save_csi(SMALL, tmp_path / "csi.npz")
    return tmp_path


def test_a_report_is_written_again_unchanged_whatever_the_users_plot_settings(room):
    def written():
        return {path: path.read_bytes() for path in room.rglob("*") if path.is_file()}

    printed = json.loads(report(room, "--figures", "--json").stdout)
    assert printed == {"report": str(room / "report.html"), "figures": str(room / "report-figures")}
    first = written()
    with matplotlib.rc_context({"text.usetex": True, "image.origin": "lower"}):
        assert report(room, "--figures").exit_code == 0
    assert written() == first


def test_run_json_stands_for_its_folder(folder, undrawn):
    assert report(folder / "run.json").stdout == f"Report: {folder / 'report.html'}\n"


@pytest.mark.parametrize("name", ["report.html", "report-figures/element-phase.csv", "report-figures"])
def test_a_users_own_file_is_never_replaced(room, name, undrawn):
    (room / name).parent.mkdir(exist_ok=True)
    (room / name).write_text("<!DOCTYPE html>\nmine")
    before = set(room.rglob("*"))
    result = report(room, "--figures")
    assert result.exit_code == 2
    assert str(room / name) in result.stderr
    assert (room / name).read_text() == "<!DOCTYPE html>\nmine"
    assert set(room.rglob("*")) == before


def test_edited_numbers_are_kept(room, undrawn):
    report(room, "--figures")
    (room / "report-figures" / "element-phase.csv").write_text("edited")
    assert report(room, "--figures").exit_code == 2
    assert (room / "report-figures" / "element-phase.csv").read_text() == "edited"


def test_figures_of_an_earlier_report_go_and_other_files_stay(room, csi, undrawn):
    figures = room / "report-figures"
    save_csi(csi, room / "csi.npz")
    report(room, "--figures")
    assert (figures / "drift.csv").exists()
    (figures / "notes.txt").write_text("mine")
    save_csi(SMALL, room / "csi.npz")
    assert report(room, "--figures").exit_code == 0
    assert {path.stem for path in figures.glob("[!.]*")} == {"element-magnitude", "element-phase", "notes"}


def test_a_letter_that_no_font_has_is_told(room, undrawn):
    save_csi(replace(SMALL, devices=("\N{LINEAR A SIGN AB001}\x07",)), room / "csi.npz")
    with pytest.MonkeyPatch.context() as patch:
        fonts = matplotlib.font_manager.fontManager
        patch.setattr(fonts, "ttflist", [font for font in fonts.ttflist if "DejaVu" in font.name])
        result = report(room, "--figures")
    assert result.exit_code == 0
    assert "No installed font has \N{LINEAR A SIGN AB001}," in result.stderr


@pytest.mark.parametrize(
    ("files", "asked", "told"),
    [
        ([], "nowhere", "does not exist"),
        ([], ".", "no run.json and no CSI file"),
        (["a.npz", "b.mat"], ".", "2 CSI files"),
        (["csi.npz", "frames.jsonl"], ".", "has no run.json"),
        (["bench.yaml"], "bench.yaml", "Give the folder"),
    ],
)
def test_what_is_no_result_is_refused(tmp_path, files, asked, told):
    for name in files:
        (tmp_path / name).write_text("text")
    result = report(tmp_path / asked)
    assert result.exit_code == 2
    assert told in result.stderr
    assert len(list(tmp_path.iterdir())) == len(files)
