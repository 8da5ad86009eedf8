"""Repeated frames: a fixed plan against `--track` in a moving room, and memory against the number of frames.

python benchmarks/tracking.py [--change-time 15] [--rooms 3]
"""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from irsctl.controller import api
from irsctl.controller.files.presets import write_preset


def play(frames, *, track=False, **simulation):
    """The run's summary, and this process's peak memory."""
    with TemporaryDirectory() as scratch:
        bench_path, traffic_path = write_preset("simulated", Path(scratch))
        bench, traffic = api.load_bench(bench_path), api.load_traffic(traffic_path)
        bench = replace(bench, simulation=replace(bench.simulation, **simulation))
        with api.open_bench(bench, dry_run=True) as rig:
            csi = api.calibrate(rig)
            run = api.run_schedule(rig, csi, traffic, Path(scratch) / "run", frames=frames, track=track)
    return run.summary, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--change-time", type=float, default=15, help="of the room, in seconds")
    parser.add_argument("--rooms", type=int, default=3)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        few, many = (fresh.submit(play, frames).result()[1] for frames in (100, 1000))
    print(f"peak memory, 1,000 frames over 100 frames: {many / few:.3f}")
    for seed in range(1, arguments.rooms + 1):
        for track in (False, True):
            summary, _ = play(200, track=track, seed=seed, change_time_s=arguments.change_time)
            tally = summary["statistics"]["hma"]
            print(
                f"room {seed}, {'tracked' if track else 'fixed'}: {tally['passed']} of 200 passed, "
                f"{len(summary['calibrations'])} calibration(s), mean delay {tally['delay_s'] * 1e3:.2f} ms"
            )


if __name__ == "__main__":
    main()
