"""A run from start to end: check, open the record and the bench, plan, play, and plan again if needed."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from ...calibration.alignment.measure import acquire, stored_alignment
from ...calibration.alignment.playback import most_samples
from ...calibration.csi import Csi
from ...calibration.signal.alignment import Alignment
from ...calibration.signal.interference import Spur
from ...common.errors import InfeasibleError
from ...common.memory import release_free_memory
from ...drivers.bench import Bench
from ...drivers.rig.rig import Rig
from ..frame.bench_planner import bench_problem
from ..frame.frame import Frame
from ..frame.preflight import check_csi
from ..frame.timeline import BoardTiming
from ..frame.transfer import Transfer
from ..records.run_folder import RunFolder, recording
from ..records.run_reader import Run, load_run
from ..reports.outputs import report_files
from ..scheduling.problem import Options
from ..scheduling.solve import solve
from ..verify.capture import Outcome
from ..verify.spurs import is_among
from .opening import Opening
from .play import board_timing, play_frames
from .protocol_plans import Entry, ProtocolPlans
from .rehearsal import REHEARSAL_NOTE, SimulatedTime, given_room, is_rehearsal
from .run_request import RunRequest
from .splitting import energy_advice
from .tracking import Source, Tracking

# Several frames can be played in one capture. The clocks drift apart during it, which widens every guard.
FEWEST_CAPTURES = 4  # Even a short run has this many, so that it shows how captures differ.
MOST_SPUR_NOTES = 8  # in a run; a spur that drifts would get a note at each new frequency
LONGEST_CAPTURE_S = 0.35  # Tracking can act only between captures.
MOST_GUARD_GROWTH = 0.005  # A fraction of the delay.

log = logging.getLogger(__name__)


def run(
    request: RunRequest,
    opening: Opening,
    out: Path,
    *,
    force: bool,
    progress: Callable[[int, int], None] | None,
) -> Run:
    """The record opens before the bench and closes after it, so it also tells if either of those fails."""
    with _advising_on_energy(request, opening.bench):
        request.check(opening.bench)
    with recording(
        out,
        opening.bench,
        request.traffic,
        simulated=opening.dry_run or request.csi.simulated,
        force=force,
        decode=request.decode,
        report=report_files(out / "report.html"),
    ) as folder:
        folder.record.track = request.track
        folder.add_csi(request.csi, 1)
        with opening as rig:
            folder.note_rig(rig)
            if not request.force_csi:
                now = datetime.now().astimezone()
                check_csi(request.csi, rig.bench, simulated_bench=rig.simulated, now=now)
            began_ns = rig.clock.now_ns()
            try:
                with _rehearsal(rig, request, folder):
                    _Loop(rig, request, folder, _board_timing(rig, request)).play(progress)
            finally:
                folder.record.bench_time_s = (rig.clock.now_ns() - began_ns) / 1e9
    return load_run(out)


@contextmanager
def _advising_on_energy(request: RunRequest, bench: Bench) -> Iterator[None]:
    """If no schedule exists, add the payloads that would fit to the message."""
    try:
        yield
    except InfeasibleError as error:
        if request.stored or not (advice := energy_advice(request, bench)):
            raise
        raise InfeasibleError(f"{error}\n{advice}") from None


def _rehearsal(rig: Rig, request: RunRequest, folder: RunFolder) -> AbstractContextManager[None]:
    """The CSI is the simulated room for this run only."""
    if not (isinstance(rig.clock, SimulatedTime) and is_rehearsal(rig, request.csi)):
        return nullcontext()
    room = given_room(request.csi, rig.bench, request.traffic.names, request.traffic.bandwidth_hz)
    folder.record.rehearsal = True
    folder.add_note(REHEARSAL_NOTE)
    return rig.clock.given_room(room)


class _Loop:
    """The state of a run on an open bench."""

    def __init__(self, rig: Rig, request: RunRequest, folder: RunFolder, board: BoardTiming) -> None:
        self._rig, self._request, self._folder, self._board = rig, request, folder, board
        self._plans = ProtocolPlans(rig, request, folder, board, Transfer(request.traffic))
        self._entries: list[Entry] = []
        self._alignment = Alignment(rig.bench.sample_rate_hz)
        self._noted_spurs: list[Spur] = []
        self._played = 0
        self._began_ns = 0

    def play(self, progress: Callable[[int, int], None] | None) -> None:
        rig, request = self._rig, self._request
        self._began_ns = rig.clock.now_ns()
        with _advising_on_energy(request, rig.bench):
            self._entries = self._plans.first(request.csi)  # Nothing transmits until these are checked.
        tracking = Tracking(rig, request.csi, request.traffic) if request.track else None
        self._align(request.csi)
        if tracking and not request.is_planned_already:  # The channel may have changed since the calibration.
            self._renew(tracking)
        rounds = 0
        while self._played < self._frames:
            if tracking and tracking.due:
                self._renew(tracking)
            began_ns = rig.clock.now_ns()
            outcomes = self._play_round(rounds % len(self._entries))
            rounds += 1
            if tracking:
                tracking.note(outcomes, len(self._entries), (rig.clock.now_ns() - began_ns) / 1e9)
            del outcomes  # The next capture needs the memory.
            if self._plans.transfer.parts > 1:
                release_free_memory()
            if progress:
                progress(self._played, self._frames)

    @property
    def _frames(self) -> int:
        """The number of frames that each protocol plays in all."""
        return self._request.frames * self._plans.transfer.parts

    def _play_round(self, first: int) -> list[Outcome]:
        """Play one capture of each protocol. Each round has another `first`, so that none is favoured."""
        entries, outcomes = self._entries, []
        count = min(self._frames - self._played, *(self._fitting(each.frame) for each in entries))
        for entry in entries[first:] + entries[:first]:
            played = play_frames(self._rig, self._with_next_part(entry.frame), self._alignment, count)
            ended_ns = self._rig.clock.now_ns() - self._began_ns
            for number, outcome in enumerate(played, self._played + 1):
                log.info("frame %d, %s: %s", number, entry.schedule.label, outcome.verdict)
                time_s = (ended_ns - (self._played + count - number) * entry.frame.end_ns) / 1e9
                main = entry is entries[0]
                self._folder.add_frame(outcome, number, entry.schedule, entry.file, main=main, time_s=time_s)
                self._note_spurs(outcome, number)
            outcomes += played
        self._played += count
        return outcomes

    def _note_spurs(self, outcome: Outcome, number: int) -> None:
        """Add a note for each new spur, in the first frame in which it is heard."""
        noted, rate_hz = self._noted_spurs, self._rig.bench.sample_rate_hz
        for spur in outcome.new_spurs:
            if len(noted) < MOST_SPUR_NOTES and not is_among(spur, noted, rate_hz):
                noted.append(spur)
                self._folder.add_note(
                    f"Interference: in frame {number}, the receiver heard a new signal, {spur}. "
                    "It was subtracted, and does not count as noise."
                )

    def _with_next_part(self, frame: Frame) -> Frame:
        transfer = self._plans.transfer
        if frame.coding is None or transfer.parts == 1:
            return frame
        part = self._played % transfer.parts + 1
        return replace(frame, coding=replace(frame.coding, part_of=transfer, part=part))

    def _fitting(self, frame: Frame) -> int:
        """The number of these frames that fit into one capture."""
        board = self._rig.sequenced_board
        if board is None or self._plans.transfer.parts > 1:
            return 1
        limits = board.limits()
        samples = most_samples(self._rig, self._alignment, len(frame.problem.traffic.devices))
        fitting = (
            limits.max_steps // len(frame.steps),
            limits.max_duration_ns // frame.end_ns - 1,
            samples // (frame.sample_count + 1),
        )
        return max(1, min(self._board.repeats, *fitting))

    def _align(self, csi: Csi) -> None:
        """Use the calibration's alignment. If it has none for this bench, measure one."""
        rig, names = self._rig, self._request.traffic.names
        self._alignment = stored_alignment(rig, csi.measurement, names) or acquire(rig, names).alignment
        for note in self._alignment.interference.notes():
            self._folder.add_note(note)

    def _renew(self, tracking: Tracking) -> None:
        renewed = tracking.renew([entry.schedule.plan for entry in self._entries])
        if renewed is None:
            return
        try:
            self._plan_on(*renewed)
        except InfeasibleError:
            if renewed[1] == "full":
                raise
            self._plan_on(tracking.calibrate(), "full")  # The forecast was too uncertain to plan on.

    def _plan_on(self, csi: Csi, source: Source) -> None:
        number = self._played + 1
        log.info("the channel has changed: planning again before frame %d (%s)", number, source)
        self._folder.add_csi(csi, number, source)
        if source == "full":
            self._align(csi)
        self._entries = (
            self._plans.renewed(csi, self._entries, number) if self._played else self._plans.first(csi)
        )


def _board_timing(rig: Rig, request: RunRequest) -> BoardTiming:
    """Choose the frames in a capture from a quick plan, because the real plans depend on the guards."""
    board = board_timing(rig)
    if board.stepped or request.frames < 2 * FEWEST_CAPTURES:
        return board
    if request.stored:
        plan = request.stored.plan
    else:
        quick = Options(protocol=request.options.protocol, effort="fast", bound=False)
        plan = solve(bench_problem(request.csi, request.traffic, rig.bench, board), quick).plan
    # A frame and its probe frame last twice the delay, and a guard grows by the drift on both of its sides.
    growth = 4 * rig.bench.timing.clock_error * len(plan.slots)
    most = min(request.frames / FEWEST_CAPTURES, LONGEST_CAPTURE_S / (2 * plan.delay_s))
    return replace(board, repeats=max(1, int(min(most, 1 + MOST_GUARD_GROWTH / growth) if growth else most)))
