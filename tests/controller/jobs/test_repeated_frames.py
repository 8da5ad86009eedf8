from dataclasses import replace

import pytest
from commands import irsctl, irsctl_json, write_bench

from irsctl.controller import api
from irsctl.drivers.boards.pin_board import PinBoard
from irsctl.drivers.visa.generator import Generator


def test_repeated_frames_upload_once_and_report_their_timing(lab, tmp_path, mocker):
    uploads, loads, starts = (
        mocker.spy(*where) for where in ((PinBoard, "upload"), (Generator, "load"), (PinBoard, "start"))
    )
    result = irsctl_json(*lab.run(tmp_path), "--dry-run", "--frames", 12, "--confidence", "99.9%")
    assert (uploads.call_count, loads.call_count, starts.call_count) == (1, 3, 12)
    frames = list(api.load_run(tmp_path).frames())
    errors_s = [
        slot["timing_error_s"] for frame in frames for slot in frame["slots"] if slot["pattern_changes"]
    ]
    tally = result["statistics"]["hma"]
    assert (tally["frames"], tally["pass_share"], tally["timing_error_s"]["count"]) == (12, 1, len(errors_s))
    assert tally["timing_error_s"]["max"] == pytest.approx(max(errors_s), abs=1e-7)
    assert len({frame["devices"][0]["supported_bits"] for frame in frames}) == 12


def test_one_bad_frame_fails_the_run_and_is_the_one_shown(lab, tmp_path):
    result = irsctl_json(*lab.run(tmp_path), "--dry-run", "--frames", 3, "--fault", "passer-by", status=1)
    assert (result["verdict"], result["frame"], result["statistics"]["hma"]["passed"]) == ("fail", 2, 2)
    assert (tmp_path / "frame-00002.sigmf-data").exists()
    irsctl("report", tmp_path, "--figures")
    irsctl(*lab.run(tmp_path), "--dry-run", "--force")
    assert not [*tmp_path.rglob("*.html"), *tmp_path.rglob("*.pdf"), *tmp_path.rglob("*.csv")]
    assert not (tmp_path / "frame-00002.sigmf-data").exists()
    assert len(list(api.load_run(tmp_path).frames())) == 1


def test_a_comparison_interleaves_the_protocols(lab, tmp_path):
    shown = irsctl(
        *lab.run(tmp_path), "--dry-run", "--compare", "--frames", 2, "--confidence", "99.9%"
    ).stdout
    assert shown.count("2 of 2 (100.0%)") == 3
    run = api.load_run(tmp_path)
    assert [frame["protocol"] for frame in run.frames()] == ["hma", "tdma", "noma", "tdma", "noma", "hma"]
    senders = {frame["protocol"]: [len(slot["power_w"]) for slot in frame["slots"]] for frame in run.frames()}
    assert (senders["tdma"], senders["noma"]) == ([1, 1, 1], [3])


def test_tracking_keeps_frames_passing_in_a_moving_room(lab, tmp_path):
    still = api.load_bench(lab.bench)
    bench = write_bench(
        tmp_path / "moving.yaml", replace(still, simulation=replace(still.simulation, change_time_s=4.0))
    )
    options = ["--dry-run", "--frames", 60, "--effort", "fast"]
    fixed = irsctl_json(*lab.run(tmp_path / "fixed", bench), *options, status=1)
    tracked = irsctl_json(*lab.run(tmp_path / "tracked", bench), *options, "--track", status=None)
    assert fixed["statistics"]["hma"]["pass_share"] < 0.5
    assert tracked["statistics"]["hma"]["pass_share"] >= 0.95
    assert 1 < len(tracked["calibrations"]) < 20
    assert all((tmp_path / "tracked" / entry["csi"]).exists() for entry in tracked["calibrations"])


def test_tracking_leaves_a_still_room_alone(lab, tmp_path):
    assert len(irsctl_json(*lab.run(tmp_path), "--dry-run", "--frames", 30, "--track")["calibrations"]) == 1
