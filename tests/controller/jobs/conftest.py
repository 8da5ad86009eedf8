from dataclasses import dataclass
from pathlib import Path

import pytest
from benches import make_bench
from commands import irsctl, write_bench, write_traffic


@dataclass(frozen=True)
class Lab:
    bench: Path
    csi: Path
    traffic: Path

    @property
    def solve(self):
        return ["solve", "--csi", self.csi, "--traffic", self.traffic]

    def run(self, out, bench=None, work=None):
        work = work or ["--traffic", self.traffic]
        return ["run-schedule", "--bench", bench or self.bench, "--csi", self.csi, *work, "--out", out]


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """A small calibrated bench."""
    folder = tmp_path_factory.mktemp("lab")
    bench = write_bench(folder / "bench.yaml", make_bench(rows=4, columns=8))
    irsctl("calibrate", "--bench", bench, "--out", folder / "csi.npz", "--dry-run")
    traffic = write_traffic(folder / "traffic.yaml", {"alpha": 4000, "bravo": 8000, "charlie": 16000})
    return Lab(bench, folder / "csi.npz", traffic)
