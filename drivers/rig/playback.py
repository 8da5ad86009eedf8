"""Playing patterns and waveforms on an open bench, and capturing what arrives."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from ...common.arrays import Complexes
from ...common.errors import BenchError
from ..roles import Latch, Step
from .rig import Rig

# One per transmitter that takes part, all of the same length.
Waveforms = Mapping[str, Complexes]


@dataclass(frozen=True, eq=False)
class SequencedCapture:
    samples: Complexes  # from the frame trigger on
    log: tuple[Latch, ...]
    started_ns: int  # by the rig's clock


@dataclass(frozen=True, eq=False)
class SteppedCapture:
    """One pattern, written by the host and captured alone. Times are by the rig's clock."""

    samples: Complexes
    written_ns: int
    acknowledged_ns: int
    triggered_ns: int  # just before the trigger was asked for
    read_back: bool  # the board gave the same pattern back afterwards


def _length(waveforms: Waveforms) -> int:
    return len(next(iter(waveforms.values())))


def _arm(rig: Rig, waveforms: Waveforms, lead: str | None) -> None:
    """Nothing has been played yet, so this much is always safe to repeat."""
    rig.prepare(waveforms, lead)
    rig.receiver.arm(_length(waveforms))


def play_sequence(rig: Rig, steps: Sequence[Step], end_ns: int, waveforms: Waveforms) -> SequencedCapture:
    """The board triggers everything and steps on its own timer. RF is on only in here."""
    board = rig.sequenced_board
    if board is None:
        raise BenchError(rig.bench.board.name, "it has no timer, so it cannot play a sequence.")

    def ready() -> None:
        rig.upload(steps, end_ns, "frame")
        _arm(rig, waveforms, lead=None)

    with rig.rf_off_afterwards():
        rig.retrying(ready)
        started_ns = rig.clock.now_ns()
        board.start()
        log = board.finish()
        return SequencedCapture(rig.receiver.fetch(), log, started_ns)


def play_steps(rig: Rig, steps: Iterable[tuple[bytes, Waveforms]]) -> list[SteppedCapture]:
    """For a board with no timer: write each pattern, let it settle, then fire the first transmitter."""
    captures = []
    with rig.rf_off_afterwards():
        for packed, waveforms in steps:
            lead = next(iter(waveforms))
            rig.retrying(partial(_arm, rig, waveforms, lead))
            written_ns = rig.clock.now_ns()
            rig.board.set_pattern(packed)
            acknowledged_ns = rig.clock.now_ns()
            rig.clock.sleep(rig.bench.board.settling_s)
            triggered_ns = rig.clock.now_ns()
            rig.transmitters[lead].fire()
            samples = rig.receiver.fetch()
            same = rig.board.read_pattern() == packed
            captures.append(SteppedCapture(samples, written_ns, acknowledged_ns, triggered_ns, same))
    return captures


def play_pattern(rig: Rig, packed: bytes, waveforms: Waveforms) -> Complexes:
    """One capture under one pattern, on either kind of board. A sequenced one settles during its start."""
    if rig.sequenced_board is None:
        return play_steps(rig, [(packed, waveforms)])[0].samples
    limits = rig.sequenced_board.limits()
    ticks = math.ceil(_length(waveforms) / rig.bench.sample_rate_hz * 1e9 / limits.tick_ns)
    end_ns = min(ticks, limits.max_duration_ns // limits.tick_ns) * limits.tick_ns
    return play_sequence(rig, [Step(0, packed)], end_ns, waveforms).samples
