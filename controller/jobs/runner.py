"""Carrying a job out on an open bench: plan, play, record and, if the room moves, calibrate again."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from ...calibration.measure.acquiring import acquire, stored_alignment
from ...calibration.measure.live import calibrate
from ...calibration.signal.alignment import Alignment
from ...common.decibels import db
from ...common.errors import InfeasibleError, InputError
from ...drivers.rig.rig import Rig
from ..frame.frame import Frame
from ..frame.preflight import check_csi
from ..planning.planner import BASELINES, Planner
from ..planning.schedule import PROTOCOL_NAMES, Schedule
from ..records.run_folder import RunFolder
from ..scheduling.evaluate import planned_snr
from ..scheduling.problem import Access, Options
from ..verify.findings import worst
from .comparison import describe_comparison, floor_note
from .job import Job, bench_problem
from .link_notes import note_link
from .play import board_timing, play_frame, prepare_schedule
from .rehearsal import REHEARSAL_NOTE, SimulatedTime, given_room
from .tally import Tally
from .tracking import HEADROOM, room_has_moved

# Above this SNR, the phase noise and the leaks of good radios begin to count beside the receiver's noise.
STRONG_SNR = 1e4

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
    if isinstance(rig.clock, SimulatedTime) and not job.csi.simulated and not rig.bench.simulation.channel:
        rig.clock.replace_room(given_room(job.csi, rig.bench, job.traffic.names, job.traffic.bandwidth_hz))
        record.update(rehearsal=True)
        record.add_note(REHEARSAL_NOTE)
    runner = _Runner(rig, job, record)
    try:
        for number in range(1, job.frames + 1):
            runner.play(number)
            if progress:
                progress(number, job.frames)
    finally:
        played = [entry for entry in runner.entries if entry.tally.frames]
        record.summary["statistics"] = {entry.schedule.protocol: entry.tally.describe() for entry in played}
    record.verdict = worst(entry.tally.verdict for entry in runner.entries)


class _Runner:
    def __init__(self, rig: Rig, job: Job, record: RunFolder) -> None:
        self._rig, self._job, self._record = rig, job, record
        self._board = board_timing(rig)
        self._csi = job.csi
        self._csi_file = str(record.summary["calibrations"][0]["csi"])
        self._confidence = job.work.confidence if isinstance(job.work, Schedule) else job.confidence
        self._moved = False
        self._problem = bench_problem(job.csi, job.traffic, rig.bench, self._board)
        self.entries = self._first_entries()
        self._alignment = self._align()

    def play(self, number: int) -> None:
        if self._moved:
            self._recalibrate(number)
        # Each round starts with another protocol, so that none always has the freshest channel.
        first = (number - 1) % len(self.entries)
        for entry in self.entries[first:] + self.entries[:first]:
            self._play(entry, number)

    def _first_entries(self) -> list[_Entry]:
        """Plan every protocol on the first calibration, record the comparison, and ready those to play."""
        job, planner = self._job, self._planner()
        if not isinstance(job.work, Schedule):
            planner.solve_bare(job.options)
        baselines: dict[Access, Schedule] = {}
        for protocol in BASELINES:
            plain = Options(protocol=protocol, effort=job.options.effort)
            options = replace(job.options, protocol=protocol)
            own = job.compare or protocol == job.options.protocol or job.options.method == "joint"
            try:
                baselines[protocol] = (planner if own else self._planner()).schedule(
                    options if own else plain
                )
            except InfeasibleError as error:
                self._leave_out(protocol, error)
        schedule = job.first_schedule(planner)
        note_link(self._record, job, self._problem, planner, schedule)
        self._count_solve()
        entries = [self._enter(schedule, 1, main=True)]
        self._note_comparison(entries[0], baselines)
        for protocol, baseline in baselines.items() if job.compare else ():
            try:
                entries.append(self._enter(baseline, 1, main=False))
            except InputError as error:
                self._leave_out(protocol, error)
        return entries

    def _leave_out(self, protocol: Access, error: Exception) -> None:
        if self._job.compare:
            log.warning("%s is left out of the comparison. %s", PROTOCOL_NAMES[protocol], error)

    def _note_comparison(self, main: _Entry, baselines: Mapping[Access, Schedule]) -> None:
        played = main.frame.timeline
        timelines = {
            protocol: Frame.of(self._problem, schedule.plan, self._rig.bench, self._board).timeline
            for protocol, schedule in baselines.items()
        }
        self._record.update(**describe_comparison(main.schedule, played, timelines, self._csi_file))
        all_timelines = {main.schedule.protocol: played} | timelines
        if text := floor_note(all_timelines, self._job.traffic.link.min_slot_s):
            self._record.add_note(text)
        known, snr = self._csi.uncertainty, planned_snr(self._problem, played.plan).max()
        if snr > STRONG_SNR and (known is None or known.leak_w is None) and self._confidence:
            self._record.add_note(
                f"Signals reach {db(float(snr)):.0f} dB above the noise. This CSI does not say what the "
                "radios add at such levels, so the margin cannot cover that. `irsctl calibrate` on this "
                "bench measures it."
            )

    def _align(self) -> Alignment:
        """The calibration's alignment or, if it has none for this bench, one from a capture of its own."""
        names = self._job.traffic.names
        return stored_alignment(self._rig, self._csi.provenance, names) or acquire(self._rig, names).alignment

    def _play(self, entry: _Entry, number: int) -> None:
        outcome = play_frame(self._rig, entry.frame, self._alignment)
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
        self._alignment = self._align()
        planner = self._planner()
        # The baselines go first, so that I-HMA can take a shorter plan from them.
        for position, entry in reversed(list(enumerate(self.entries))):
            warm_start = entry.schedule.plan if self._job.options.method == "joint" else None
            options = replace(self._job.options, protocol=entry.schedule.protocol, warm_start=warm_start)
            self.entries[position] = replace(
                self._enter(planner.schedule(options), number, main=position == 0), tally=entry.tally
            )
            self._count_solve()
        self._moved = False

    def _planner(self) -> Planner:
        headroom = HEADROOM if self._job.track else 0
        return self._job.planner(self._problem, self._csi, self._rig.bench, self._board, headroom)

    def _count_solve(self) -> None:
        if isinstance(self._rig.clock, SimulatedTime):
            self._rig.clock.count_solve()

    def _enter(self, schedule: Schedule, number: int, *, main: bool) -> _Entry:
        file = self._record.add_schedule(schedule, number, main=main)
        return _Entry(schedule, prepare_schedule(self._rig, self._problem, schedule, self._board), file)
