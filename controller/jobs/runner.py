"""Carrying a job out on an open bench: plan, play, record and, if the room moves, calibrate again."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from ...calibration.measure.live import calibrate
from ...common.errors import InfeasibleError, InputError
from ...drivers.rig.rig import Rig
from ..frame.frame import Frame
from ..frame.preflight import check_csi
from ..planning.planner import make_schedule
from ..planning.schedule import PROTOCOL_NAMES, Schedule
from ..records.run_folder import RunFolder
from ..scheduling.problem import Access, Options
from ..verify.findings import worst
from .job import Job, bench_problem
from .play import board_timing, play_frame, prepare_frame
from .tally import Tally
from .tracking import HEADROOM, room_has_moved

BASELINES: tuple[Access, ...] = ("tdma", "noma")
log = logging.getLogger(__name__)


@dataclass
class _Entry:
    """One protocol in the rotation."""

    schedule: Schedule
    frame: Frame
    file: str
    tally: Tally = field(default_factory=Tally)


def run_job(
    rig: Rig, job: Job, record: RunFolder, progress: Callable[[int, int], None] | None = None
) -> None:
    record.note_rig(rig)
    if not job.force_csi:
        check_csi(job.csi, rig.bench, simulated_bench=rig.simulated, now=datetime.now().astimezone())
    runner = _Runner(rig, job, record)
    try:
        for number in range(1, job.frames + 1):
            runner.play(number)
            if progress:
                progress(number, job.frames)
    finally:
        played = [entry for entry in runner.entries if entry.tally.frames]
        record.summary["statistics"] = {entry.schedule.protocol: entry.tally.describe() for entry in played}
    record.update(baselines=runner.baselines())
    record.verdict = worst(entry.tally.verdict for entry in runner.entries)


class _Runner:
    def __init__(self, rig: Rig, job: Job, record: RunFolder) -> None:
        self._rig, self._job, self._record = rig, job, record
        self._board = board_timing(rig)
        self._csi = job.csi
        self._csi_file = str(record.summary["calibrations"][0]["csi"])
        self._confidence = job.work.confidence if isinstance(job.work, Schedule) else job.confidence
        self._moved = False
        self._first_problem = self._problem = bench_problem(job.csi, job.traffic, rig.bench, self._board)
        if isinstance(job.work, Schedule):
            self.entries = [self._enter(job.work, 1, main=True)]
        else:
            self.entries = [self._enter(self._solve(job.options), 1, main=True)]
        for protocol in BASELINES if job.compare else ():
            try:
                self.entries.append(
                    self._enter(self._solve(replace(job.options, protocol=protocol)), 1, main=False)
                )
            except (InfeasibleError, InputError) as error:
                log.warning("%s is left out of the comparison. %s", PROTOCOL_NAMES[protocol], error)

    def play(self, number: int) -> None:
        if self._moved:
            self._recalibrate(number)
        # Each round starts with another protocol, so that none always has the freshest channel.
        first = (number - 1) % len(self.entries)
        for entry in self.entries[first:] + self.entries[:first]:
            self._play(entry, number)

    def baselines(self) -> dict[str, Any]:
        """I-TDMA and I-NOMA on the first calibration, with the same margin. None if infeasible."""
        self._csi, self._problem = self._job.csi, self._first_problem
        found: dict[str, Any] = {}
        for protocol in BASELINES:
            try:
                plan = self._solve(Options(protocol=protocol, effort=self._job.options.effort)).plan
            except InfeasibleError:
                found[protocol] = None
                continue
            timeline = Frame.of(self._problem, plan, self._rig.bench, self._board).timeline
            found[protocol] = {"delay_s": timeline.plan.delay_s, "airtime_s": timeline.airtime_s}
        return found

    def _play(self, entry: _Entry, number: int) -> None:
        outcome = play_frame(self._rig, entry.frame)
        log.info("frame %d, %s: %s", number, PROTOCOL_NAMES[entry.schedule.protocol], outcome.verdict)
        entry.tally.add(outcome)
        if outcome.verdict == "fail":
            self._record.verdict = "fail"
        self._record.add_frame(
            outcome,
            number,
            main=entry is self.entries[0],
            protocol=entry.schedule.protocol,
            schedule=entry.file,
            csi=self._csi_file,
            lower_bound_s=entry.schedule.lower_bound_s,
        )
        self._moved |= self._job.track and room_has_moved(outcome)

    def _recalibrate(self, number: int) -> None:
        log.info("the room has moved: calibrating again before frame %d", number)
        self._csi = calibrate(self._rig)
        self._csi_file = self._record.add_csi(self._csi, number)
        self._problem = bench_problem(self._csi, self._job.traffic, self._rig.bench, self._board)
        for position, entry in enumerate(self.entries):
            warm_start = entry.schedule.plan if self._job.options.method == "joint" else None
            schedule = self._solve(
                replace(self._job.options, protocol=entry.schedule.protocol, warm_start=warm_start)
            )
            self.entries[position] = replace(
                self._enter(schedule, number, main=position == 0), tally=entry.tally
            )
        self._moved = False

    def _solve(self, options: Options) -> Schedule:
        return make_schedule(
            self._problem, self._csi, options, self._confidence, HEADROOM if self._job.track else 0
        )

    def _enter(self, schedule: Schedule, number: int, *, main: bool) -> _Entry:
        file = self._record.add_schedule(schedule, number, main=main)
        return _Entry(schedule, prepare_frame(self._rig, self._problem, schedule.plan, self._board), file)
