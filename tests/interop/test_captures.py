"""The SigMF library validates the captures of a run."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile
from sigmf.error import SigMFError


def test_the_demo_leaves_valid_recordings(tmp_path):
    command = [Path(sys.executable).with_name("irsctl"), "demo", "--out", tmp_path / "demo"]
    subprocess.run(command, check=True, timeout=300, capture_output=True)
    recordings = sorted(tmp_path.rglob("*.sigmf-meta"))
    assert recordings
    for path in recordings:
        recording = sigmffile.fromfile(str(path))
        recording.validate()
        samples = recording.read_samples()
        assert np.iscomplexobj(samples)
        assert 0 < np.abs(samples).max() < 1
        assert recording.get_global_field("core:sample_rate") > 0
        assert recording.get_captures()[0]["core:frequency"] > 0

    data = recordings[0].with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[::-1])
    with pytest.raises(SigMFError):
        sigmffile.fromfile(str(recordings[0]))
