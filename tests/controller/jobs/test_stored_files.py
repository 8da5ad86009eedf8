"""What users stored with a released version opens, whole. Never regenerate these samples."""

import json
import shutil
from pathlib import Path

import pytest
from commands import irsctl, irsctl_json

from irsctl.controller import api
from irsctl.controller.records.captures import load_capture
from irsctl.controller.records.documents import to_json
from irsctl.controller.records.schedule_file import describe_schedule

RUN = Path(__file__).parents[2] / "fixtures" / "v1" / "run"


@pytest.fixture
def run(tmp_path):
    return Path(shutil.copytree(RUN, tmp_path / "run"))


def test_a_version_1_schedule_opens_whole():
    stored = json.loads((RUN / "schedule.json").read_text())
    described = json.loads(to_json(describe_schedule(api.load_schedule(RUN / "schedule.json"))))
    assert stored["version"] == 1
    assert {key: described[key] for key in stored if key != "version"} | {"version": 1} == stored


def test_a_version_1_run_opens_whole_and_gets_its_report(run):
    opened = api.load_run(run)
    assert opened.summary == json.loads((RUN / "run.json").read_text())
    assert [frame["verdict"] for frame in opened.frames()] == ["pass", "pass"]
    assert len(load_capture(run / "frame").samples) == (RUN / "frame.sigmf-data").stat().st_size // 8
    assert "SIMULATED" in api.write_report(run).read_text(encoding="utf-8").upper()


def test_a_version_1_run_can_be_played_again_with_all_its_keys(tmp_path):
    files = ["--bench", RUN / "bench.yaml", "--csi", RUN / "csi.npz", "--schedule", RUN / "schedule.json"]
    now, stored = (
        irsctl_json("run-schedule", *files, "--out", tmp_path, "--dry-run"),
        api.load_run(RUN).summary,
    )
    assert now.keys() >= stored.keys()
    assert all(now[key][0].keys() >= stored[key][0].keys() for key in ("slots", "devices"))


@pytest.mark.parametrize(
    ("name", "spoil", "complaint"),
    [
        ("run.json", lambda data: data[:200], "run.json is damaged"),
        ("run.json", lambda data: data.replace(b'"version": 1', b'"version": 9'), "from a newer irsctl"),
        ("run.json", lambda data: data.replace(b'"outcome"', b'"income"'), "damaged: `outcome`"),
        ("frames.jsonl", lambda data: b"x" + data, "frames.jsonl is damaged"),
        ("frame.sigmf-data", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
    ],
)
def test_a_damaged_run_says_so(run, name, spoil, complaint):
    (run / name).write_bytes(spoil((run / name).read_bytes()))
    assert complaint in irsctl("report", run, status=2).stderr


def test_a_frame_that_a_kill_cut_short_costs_no_earlier_one(run):
    (run / "frames.jsonl").write_bytes((RUN / "frames.jsonl").read_bytes()[:-40])
    assert [frame["frame"] for frame in api.load_run(run).frames()] == [1]
