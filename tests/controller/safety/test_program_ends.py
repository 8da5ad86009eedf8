"""A program whose main thread ends while a job has RF on. The bench is served from this process."""

import subprocess
import sys

import pytest
from benches import make_bench
from commands import PATIENCE_S, write_bench

from irsctl.drivers.sim.launch import simulate

PROGRAM = """
import sys, threading
import numpy as np
from irsctl.controller import api

bench, radiating = api.load_bench(sys.argv[1]), threading.Event()

def switch_on(rig):
    rig.prepare({name: np.zeros(600, complex) for name in rig.transmitters}, None)
    radiating.set()

def job(then):
    with api.open_bench(bench) as rig, rig.rf_off_afterwards():
        switch_on(rig)
        threading.main_thread().join()
        then()
"""
ENDINGS = {
    "a worker fails afterwards": "threading.Thread(target=job, args=[lambda: 1 / 0]).start()",
    "a daemon is cut off": "threading.Thread(target=job, args=[threading.Event().wait], daemon=True).start()",
    "a notebook never leaves the block": "block = api.open_bench(bench); switch_on(block.__enter__())",
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_rf_is_off_once_the_program_has_gone(tmp_path, ending):
    with simulate(make_bench(("a", "b"), rows=2, columns=2, timeout_s=30)) as simulated:
        path = write_bench(tmp_path / "bench.yaml", simulated.bench)
        program = f"{PROGRAM}\n{ENDINGS[ending]}\nradiating.wait(60)"
        ended = subprocess.run(
            [sys.executable, "-c", program, path],
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
            check=True,
        )
        assert (simulated.world.has_radiated, simulated.world.rf_on) == (True, set())
    assert ended.stderr.splitlines()[-1:] == ["ZeroDivisionError: division by zero"] * ("fails" in ending)
