"""Playing one frame on an open bench, and passing the capture through the verifiers."""

import statistics
from dataclasses import asdict, replace

import numpy as np

from ...calibration.alignment.playback import play_aligned_sequence, play_aligned_steps
from ...calibration.signal.alignment import Alignment
from ...calibration.signal.interference import Interference
from ...common.arrays import Complexes
from ...drivers.rig.rig import Rig
from ...drivers.roles import Board
from ...drivers.surface import Surface
from ..frame.frame import Frame
from ..frame.preflight import check_frame
from ..frame.timeline import BoardTiming
from ..verify.capture import Outcome, verify_capture
from ..verify.log import verify_log, verify_timestamps
from .faulty_board import with_faulty_board

TIMED_WRITES = 5


def time_writes(rig: Rig, board: Board, surface: Surface) -> list[int]:
    """Measure the nanoseconds from a write to its acknowledgement, several times. RF stays off."""
    times_ns = []
    for count in range(TIMED_WRITES):
        packed = surface.pack(np.full(surface.elements, count % 2))
        started_ns = rig.clock.now_ns()
        board.set_pattern(packed)
        times_ns.append(rig.clock.now_ns() - started_ns)
    return times_ns


def board_timing(rig: Rig) -> BoardTiming:
    if rig.sequenced_board:
        limits = rig.sequenced_board.limits()
        return BoardTiming(limits.tick_ns, limits.min_dwell_ns)
    return BoardTiming(
        None, write_ns=statistics.median_low(time_writes(rig, rig.board, rig.bench.board.surface))
    )


def checked_frame(rig: Rig, frame: Frame) -> Frame:
    """Return the frame, or refuse it if this equipment cannot play it."""
    check_frame(
        frame, rig.sequenced_board.limits() if rig.sequenced_board else None, rig.receiver.max_samples()
    )
    return frame


def play_frames(rig: Rig, frame: Frame, alignment: Alignment, count: int = 1) -> list[Outcome]:
    """Play the frame `count` times. A bench fault is never hidden by playing the frame again."""
    outcomes = _play(rig, frame, alignment, count)
    return with_faulty_board(outcomes, lambda again: _play(rig, again, alignment, 1)[0])


def _play(rig: Rig, frame: Frame, alignment: Alignment, count: int) -> list[Outcome]:
    if frame.stepped:
        return [_play_stepped(rig, frame, alignment) for _ in range(count)]
    return _play_sequenced(rig, frame, alignment, count)


def _play_stepped(rig: Rig, frame: Frame, alignment: Alignment) -> Outcome:
    parked, *steps = frame.steps
    rig.board.set_pattern(parked.packed)
    waveforms = [
        {name: waveform[span.start : span.stop] for name, waveform in frame.waveforms.items()}
        for span in frame.segments
    ]
    captures = play_aligned_steps(
        rig, _raw(alignment), zip([step.packed for step in steps], waveforms, strict=True)
    )
    samples = np.zeros(frame.sample_count, dtype=complex)
    for span, capture in zip(frame.segments, captures, strict=True):
        samples[span.start : span.stop] = capture.samples
    board_log = [
        {key: value for key, value in vars(capture).items() if key != "samples"} for capture in captures
    ]
    return verify_capture(frame, samples, alignment).with_log(board_log, *verify_timestamps(frame, captures))


def _play_sequenced(rig: Rig, frame: Frame, alignment: Alignment, count: int) -> list[Outcome]:
    """Play all frames in one capture. Each is verified on its own samples and its own lines of the log."""
    starts_ns = [repeat * frame.end_ns for repeat in range(count)]
    steps = [replace(step, start_ns=at_ns + step.start_ns) for at_ns in starts_ns for step in frame.steps]
    spans = [slice(first, first + frame.sample_count) for first in map(frame.timeline.sample, starts_ns)]
    waveforms = {name: _repeated(waveform, spans) for name, waveform in frame.waveforms.items()}
    played = play_aligned_sequence(rig, _raw(alignment), steps, count * frame.end_ns, waveforms)
    outcomes = []
    for repeat, (at_ns, span) in enumerate(zip(starts_ns, spans, strict=True)):
        log = [
            replace(latch, step=latch.step - repeat * len(frame.steps), at_ns=latch.at_ns - at_ns)
            for latch in played.log
            if min(latch.step // len(frame.steps), count - 1) == repeat
        ]
        outcome = verify_capture(frame, played.samples[span], alignment, at_ns)
        outcomes.append(outcome.with_log(list(map(asdict, log)), *verify_log(frame, log, at_ns)))
    return outcomes


def _repeated(waveform: Complexes, spans: list[slice]) -> Complexes:
    """Return the waveform in each of the spans. A single frame may be long, so it is not copied."""
    if len(spans) == 1:
        return waveform
    repeated = np.zeros(spans[-1].stop, dtype=complex)
    for span in spans:
        repeated[span] = waveform
    return repeated


def _raw(alignment: Alignment) -> Alignment:
    """A frame's capture is stored as it was received, so playback must leave the spurs in it."""
    return replace(alignment, interference=Interference())
