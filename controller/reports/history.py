"""A run's frames, read one at a time and boiled down to a few numbers each."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ..records.documents import validated
from ..records.run_folder import FRAMES_FILE
from ..records.run_reader import Run
from .record import FindingRecord, PlayedFrame

# The measured figure in a finding's message: "41.5 us late", "11800 of 12000 bits", "was 3.1 dB".
_MEASURED = re.compile(r"-?[\d.]+(?= us\b| of \d| dB\b)")


@dataclass(frozen=True, slots=True)
class Play:
    """One frame of one protocol. The spare bits are those of its worst device."""

    frame: int
    verdict: str
    delay_s: float
    airtime_s: float
    device: str
    spare_bits: float
    spare: float
    timing_errors_s: tuple[tuple[int, float], ...]  # by slot
    blocks: int  # 0 without --decode
    block_errors: int
    delivered_bits: int


@dataclass(frozen=True)
class Recurrence:
    """A finding as it first stood, and the frames that had it, whatever its measured figure."""

    protocol: str
    first: FindingRecord
    frames: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class History:
    plays: dict[str, list[Play]] = field(default_factory=dict)  # by protocol, the main one first
    findings: list[Recurrence] = field(default_factory=list)
    first: PlayedFrame | None = None

    @property
    def count(self) -> int:
        return sum(map(len, self.plays.values()))

    @property
    def passed(self) -> int:
        return sum(self.verdicts(protocol)["pass"] for protocol in self.plays)

    def verdicts(self, protocol: str) -> Counter[str]:
        return Counter(play.verdict for play in self.plays[protocol])

    def goodput_bps(self, protocol: str) -> float:
        plays = self.plays[protocol]
        return sum(play.delivered_bits for play in plays) / sum(play.airtime_s for play in plays)

    def timing_errors_s(self, protocol: str) -> list[float]:
        return [error_s for play in self.plays[protocol] for _, error_s in play.timing_errors_s]


def read_history(run: Run) -> History:
    plays: dict[str, list[Play]] = {}
    findings: dict[tuple[str, str], Recurrence] = {}
    first = None
    for line in run.frames():
        frame = validated(run.folder / FRAMES_FILE, PlayedFrame, line)
        first = first or frame
        plays.setdefault(frame.protocol, []).append(_play(frame))
        for finding in frame.findings:
            key = frame.protocol, _MEASURED.sub("", finding.message)
            findings.setdefault(key, Recurrence(frame.protocol, finding)).frames.append(frame.frame)
    return History(plays, list(findings.values()), first)


def _play(frame: PlayedFrame) -> Play:
    worst = frame.worst_device
    return Play(
        frame.frame,
        frame.verdict,
        frame.delay_s,
        frame.airtime_s,
        worst.name,
        worst.supported_bits - worst.payload_bits,
        worst.spare or 0,
        tuple((slot.slot, slot.timing_error_s) for slot in frame.slots if slot.timing_error_s is not None),
        sum(device.blocks for device in frame.devices),
        sum(device.block_errors for device in frame.devices),
        sum(device.delivered_bits for device in frame.devices),
    )
