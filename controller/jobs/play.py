"""Playing one frame on an open bench, and passing the capture through the verifiers."""

import statistics
from dataclasses import asdict

import numpy as np

from ...calibration.measure.aligned import play_aligned_sequence, play_aligned_steps
from ...calibration.signal.alignment import Alignment
from ...drivers.rig.rig import Rig
from ..frame.frame import Frame
from ..frame.preflight import check_frame
from ..frame.timeline import BoardTiming
from ..scheduling.problem import Plan, Problem
from ..verify.air import verify_air
from ..verify.link import verify_link
from ..verify.log import verify_log, verify_timestamps
from ..verify.outcome import Outcome
from ..verify.tones import Tones

TIMED_WRITES = 5


def time_writes(rig: Rig) -> list[int]:
    """Nanoseconds from a write to its acknowledgement, a few times over. RF stays off."""
    surface = rig.bench.board.surface
    times_ns = []
    for count in range(TIMED_WRITES):
        packed = surface.pack(np.full(surface.elements, count % 2))
        started_ns = rig.clock.now_ns()
        rig.board.set_pattern(packed)
        times_ns.append(rig.clock.now_ns() - started_ns)
    return times_ns


def board_timing(rig: Rig) -> BoardTiming:
    if rig.sequenced_board:
        limits = rig.sequenced_board.limits()
        return BoardTiming(limits.tick_ns, limits.min_dwell_ns)
    return BoardTiming(None, write_ns=statistics.median_low(time_writes(rig)))


def prepare_frame(rig: Rig, problem: Problem, plan: Plan, board: BoardTiming) -> Frame:
    frame = Frame.of(problem, plan, rig.bench, board)
    check_frame(
        frame, rig.sequenced_board.limits() if rig.sequenced_board else None, rig.receiver.max_samples()
    )
    return frame


def play_frame(rig: Rig, frame: Frame, alignment: Alignment) -> Outcome:
    """Plays the frame once. A bench fault is never papered over by playing it again."""
    if frame.stepped:
        segments = tuple(frame.segment(index) for index in range(len(frame.timeline.slots)))
        parked, *steps = frame.steps
        rig.board.set_pattern(parked.packed)
        waveforms = [
            {name: waveform[span.start : span.stop] for name, waveform in frame.waveforms.items()}
            for span in segments
        ]
        captures = play_aligned_steps(
            rig, alignment, zip([step.packed for step in steps], waveforms, strict=True)
        )
        samples = np.zeros(frame.sample_count, dtype=complex)
        for span, capture in zip(segments, captures, strict=True):
            samples[span.start : span.stop] = capture.samples
        logged, findings = verify_timestamps(frame, captures)
        board_log = [
            {key: value for key, value in vars(capture).items() if key != "samples"} for capture in captures
        ]
    else:
        played = play_aligned_sequence(rig, alignment, frame.steps, frame.end_ns, frame.waveforms)
        samples, segments = played.samples, (range(frame.sample_count),)
        logged, findings = verify_log(frame, played.log)
        board_log = [asdict(latch) for latch in played.log]
    tones = Tones(frame, samples)
    seen, air_findings = verify_air(tones)
    link, link_findings = verify_link(tones)
    return Outcome(
        frame, samples, segments, board_log, logged, seen, link, findings + air_findings + link_findings
    )
