"""Repeated frames in moving rooms: `--track` against recalibrating in full, and against a fixed plan.

python benchmarks/tracking.py [--change-time 15] [--rooms 10] [--policies track full fixed] [--memory]

`full` is the same loop, with the same headroom and the same quick playback, which answers every renewal
with a whole calibration. Bench time counts from the end of the first calibration, and includes each solve.
"""

import argparse
import resource
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from irsctl.controller import api
from irsctl.controller.files.presets import write_preset
from irsctl.controller.jobs.tracking import Tracking

FRAMES = 200


def renew_in_full(tracking, _plans):
    due, tracking.due, tracking._spare = tracking.due, False, None
    return (tracking.calibrate(), "full") if due else None


def play(frames, policy="fixed", **simulation):
    """The run's summary, and this process's peak memory."""
    with TemporaryDirectory() as scratch:
        bench_path, traffic_path = write_preset("simulated", Path(scratch))
        bench, traffic = api.load_bench(bench_path), api.load_traffic(traffic_path)
        bench = replace(bench, simulation=replace(bench.simulation, **simulation))
        with (
            api.open_bench(bench, dry_run=True) as rig,
            patch.object(Tracking, "renew", renew_in_full) if policy == "full" else nullcontext(),
        ):
            csi = api.calibrate(rig)
            run = api.run_schedule(
                rig, csi, traffic, Path(scratch) / "run", frames=frames, track=policy != "fixed"
            )
    return run.summary, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--change-time", type=float, default=15, help="of the room, in seconds")
    parser.add_argument("--rooms", type=int, default=10)
    parser.add_argument("--policies", nargs="*", default=["track", "full", "fixed"])
    parser.add_argument("--memory", action="store_true", help="also compare 1,000 frames with 100")
    arguments = parser.parse_args()
    if arguments.memory:
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
            few, many = (fresh.submit(play, frames).result()[1] for frames in (100, 1000))
        print(f"peak memory, 1,000 frames over 100 frames: {many / few:.3f}")
    for seed in range(1, arguments.rooms + 1):
        for policy in arguments.policies:
            summary, _ = play(FRAMES, policy, seed=seed, change_time_s=arguments.change_time)
            tally, sources = (
                summary["statistics"]["hma"],
                Counter(entry["kind"] for entry in summary["calibrations"]),
            )
            print(
                f"room {seed}, {policy}: {tally['passed']} of {FRAMES} passed, "
                f"{60 * FRAMES / summary['bench_time_s']:.0f} frames a minute, "
                f"mean delay {tally['delay_s'] * 1e3:.2f} ms, plans from {dict(sources)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
