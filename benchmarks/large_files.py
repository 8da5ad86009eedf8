"""The memory and the time that a dry run needs to send a large file, and to decode it again.

python benchmarks/large_files.py [--mebibytes 1 8]

One device sends the file, and a second sends 8 kbit. Each command runs in a new process, with its simulator.
Peak memory is that process's largest resident size, so this needs Linux or macOS.
"""

import argparse
import filecmp
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

IRSCTL = [sys.executable, "-c", "from irsctl.controller.cli.app import main; main()"]
RESIDENT_UNIT = 1 if sys.platform == "darwin" else 1024
TRAFFIC = """bandwidth: 500 kHz
devices:
  - {name: alpha, data: photo.jpg, max_power: 10 dBm}
  - {name: bravo, payload: 8 kbit, max_power: 10 dBm}
"""


def irsctl(folder, *arguments):
    """Return the command's peak memory in MB, and its CPU time in seconds."""
    with subprocess.Popen([*IRSCTL, *arguments], cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{output}irsctl {arguments[0]} ended with status {os.waitstatus_to_exitcode(status)}")
    return usage.ru_maxrss * RESIDENT_UNIT / 1e6, usage.ru_utime + usage.ru_stime


def measure(folder, mebibytes):
    photo = folder / "photo.jpg"
    photo.write_bytes(np.random.default_rng(0).bytes(round(mebibytes * 2**20)))
    files = ["--bench", "bench.yaml", "--csi", "csi.npz", "--traffic", "traffic.yaml", "--out", "run"]
    sending = irsctl(folder, "run-schedule", *files, "--decode", "--dry-run", "--force")
    decoding = irsctl(folder, "decode", "run", "--out", "again", "--force")
    intact = all(
        filecmp.cmp(photo, folder / out / "alpha.bin", shallow=False) for out in ("run/received", "again")
    )
    summary = json.loads((folder / "run" / "run.json").read_text(encoding="utf-8"))
    stored = sum(path.stat().st_size for path in (folder / "run").rglob("*"))
    print(
        f"{mebibytes:g} MiB: {'intact' if intact else 'DAMAGED'}, {summary['statistics']['hma']['frames']} "
        f"frames, {summary['delay_s']:.2f} s of delay, {stored / 1e6:.0f} MB on the disk"
    )
    for name, (peak_mb, cpu_s) in (("run-schedule", sending), ("decode", decoding)):
        print(
            f"  {name}: peak {peak_mb:.1f} MB, {cpu_s:.1f} s, {cpu_s / mebibytes:.1f} s per MiB", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mebibytes", type=float, nargs="+", default=[1, 8])
    sizes = parser.parse_args().mebibytes
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        irsctl(folder, "init", ".")
        irsctl(folder, "calibrate", "--bench", "bench.yaml", "--out", "csi.npz", "--dry-run")
        (folder / "traffic.yaml").write_text(TRAFFIC, encoding="utf-8")
        for mebibytes in sizes:
            measure(folder, mebibytes)


if __name__ == "__main__":
    main()
