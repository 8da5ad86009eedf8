"""What joins the simulated equipment: virtual time, the trigger cable, the surface and the air.

Time moves only when a simulator moves it, so results do not depend on the host's load. A simulator may
post events that lie ahead: a board that starts a sequence posts all its latches and pulses at once.
Random draws are keyed by what is measured, never by the time, so a retried command changes no result.
"""

import bisect
import threading
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...common.arrays import Complexes, Floats
from ..bench import Bench
from ..simulation import GivenRoom
from .faults import checked_faults
from .radios import Emission as Emission
from .radios import Radios
from .room import Room, gaussian, generator

SETTLING_NS = 4_000
MAX_SKEW_NS = 1_500
BOARD_CLOCK_ERROR = 15e-6
HISTORY_NS = 1_000_000_000
OVERLOAD_W = 0.1


class Simulator(Protocol):
    """A simulated board or instrument. It is only ever called with the world's lock held."""

    def connect(self) -> Callable[[bytes], bytes]:
        """Begin a connection: a function that takes the bytes received, and gives the bytes to send."""


class World:
    """Also the `Clock` of a dry run."""

    def __init__(self, bench: Bench, faults: Iterable[str] = ()) -> None:
        self.bench = bench
        self.room = Room(bench.board.surface, bench.simulation)
        self.radios = Radios(bench)
        self.faults = checked_faults(faults)
        self.lock = threading.RLock()
        self.rf_on: set[str] = set()
        self.has_radiated = False
        self.leakage: dict[str, complex] = {}  # by device: the gain of a path inside a shared radio
        self.open_bursts: set[str] = set()  # radios that are still being sent a burst
        self._now_ns = 0
        self._overlapping_ns: Counter[int] | None = None
        self._latches = [(-HISTORY_NS, bytes(bench.board.surface.pattern_bytes))]
        self._listeners: dict[str, Callable[[int], None]] = {}
        self._emissions: dict[str, Emission] = {}
        self._captures = 0

    def now_ns(self) -> int:
        return self._now_ns

    def sleep(self, seconds: float) -> None:
        with self.lock:
            if self._overlapping_ns is None:
                self._now_ns += round(seconds * 1e9)
            else:
                self._overlapping_ns[threading.get_ident()] += round(seconds * 1e9)

    @contextmanager
    def overlapping(self) -> Iterator[None]:
        """For a host that talks to several simulators at once: the block lasts as long as the slowest.

        Each connection has a thread of its own, so the waits are added up by thread.
        """
        with self.lock:
            waits_ns = self._overlapping_ns = Counter[int]()
        try:
            yield
        finally:
            with self.lock:
                self._now_ns += max(waits_ns.values(), default=0)
                self._overlapping_ns = None

    def count_solve(self) -> None:
        """Time stands still while the host computes, so each plan is charged a stated time."""
        self.sleep(self.bench.simulation.solve_time_s)

    def replace_room(self, given: GivenRoom) -> None:
        with self.lock:
            self.room = Room(self.bench.board.surface, replace(self.bench.simulation, given=given))

    def advance_to(self, at_ns: int) -> None:
        self._now_ns = max(self._now_ns, at_ns)

    @property
    def reference_present(self) -> bool:
        return "no-reference" not in self.faults

    @property
    def board_clock_error(self) -> float:
        """A span of the board's clock lasts `1 + board_clock_error` times as long in the world."""
        return 2e-3 if "clock-error" in self.faults else BOARD_CLOCK_ERROR

    def latch(self, at_ns: int, packed: bytes) -> None:
        bisect.insort(self._latches, (at_ns, packed), key=lambda latch: latch[0])

    def cancel_latches(self) -> None:
        """Forget the latches that still lie ahead."""
        del self._latches[self._latched_by(self._now_ns) :]

    def listen(self, name: str, on_edge: Callable[[int], None]) -> None:
        """Wire a trigger input. `on_edge` gets the time at which that instrument sees each edge."""
        self._listeners[name] = on_edge

    def pulse(self, at_ns: int, source: str) -> None:
        deaf = self.bench.transmitters[-1].name if self.bench.transmitters else "vna"
        for name, on_edge in self._listeners.items():
            if name != source and not (name == deaf and "missed-trigger" in self.faults):
                on_edge(at_ns + int(self._rng("skew", name).integers(MAX_SKEW_NS)))

    def switch_rf(self, name: str, on: bool) -> None:
        """Every source reports its output here. Switching off cuts short what it is playing."""
        if on:
            self.rf_on.add(name)
            self.has_radiated = True
            return
        self.rf_on.discard(name)
        if emission := self._emissions.get(name):
            played = max(0, round((self._now_ns - emission.start_ns) * 1e-9 * emission.sample_rate_hz))
            self._emissions[name] = replace(emission, samples=emission.samples[:played])

    def emit(self, name: str, emission: Emission) -> None:
        """A transmitter plays its waveform, which reaches the air if its RF is on."""
        if name in self.rf_on:
            self._emissions[name] = emission

    def receive(
        self, start_ns: int, count: int, sample_rate_hz: float, frequency_hz: float, locked: bool
    ) -> Complexes:
        """A capture, in square-root watts at the receiver's connector. Call it once per capture."""
        start_ns += self.radios.capture_delay_ns(sample_rate_hz)
        times_ns: Floats = np.asarray(start_ns + np.arange(count) * (1e9 / sample_rate_hz))
        rng = self._measurement_rng(times_ns)
        samples = gaussian(rng, count) * np.sqrt(self._noise_density * sample_rate_hz)
        for name, emission in sorted(self._emissions.items()):
            tuning_hz = emission.frequency_hz - frequency_hz
            late = replace(emission, start_ns=emission.start_ns + self.radios.delay_ns(name, emission))
            if late.end_ns <= start_ns or abs(tuning_hz) > sample_rate_hz / 2:
                continue
            shared = locked and emission.locked and self.reference_present
            offset_hz = tuning_hz + self.radios.carrier_offset_hz(name, rng, shared_reference=shared)
            arriving = self.radios.radiated(name, late, times_ns, sample_rate_hz, rng)
            arriving *= self.radios.carrier(offset_hz, count, sample_rate_hz, rng)
            arriving *= self._gain(name, times_ns, rng) + np.complex128(self.leakage.get(name, 0))
            samples += arriving
        if "overload" in self.faults:
            samples += np.sqrt(OVERLOAD_W)
        self._forget_before(start_ns)
        return self.radios.filtered(samples)

    def transmission(
        self, device: str, starts_ns: Floats, if_bandwidth_hz: float, level_w: float
    ) -> Complexes:
        """A VNA's points, each averaged over the inverse of the IF bandwidth. Pass no level if RF is off."""
        times_ns = (starts_ns[:, None] + np.linspace(0, 1e9 / if_bandwidth_hz, 8)).ravel()
        rng = self._measurement_rng(times_ns)
        gains = self._gain(device, times_ns, rng).reshape(-1, 8).mean(axis=1)
        noise = gaussian(rng, len(gains)) * np.sqrt(self._noise_density * if_bandwidth_hz)
        self._forget_before(int(starts_ns[0]))
        return np.asarray(gains + noise / np.sqrt(level_w) if level_w > 0 else noise)

    @property
    def _noise_density(self) -> float:
        return self.room.noise_w / self.bench.bandwidth_hz

    def _rng(self, *keys: str | int) -> np.random.Generator:
        return generator(self.bench.simulation.seed, *keys)

    def _measurement_rng(self, times_ns: Floats) -> np.random.Generator:
        # The patterns are in the key so that a second process does not repeat the first one's noise.
        self._captures += 1
        patterns = b"".join(packed for _, packed in self._latches_during(times_ns)[-8:])
        return self._rng("capture", self._captures, zlib.crc32(patterns))

    def _latched_by(self, at_ns: float) -> int:
        return max(1, bisect.bisect_right(self._latches, at_ns, key=lambda latch: latch[0]))

    def _latches_during(self, times_ns: Floats) -> list[tuple[int, bytes]]:
        return self._latches[self._latched_by(times_ns[0] - SETTLING_NS) - 1 : self._latched_by(times_ns[-1])]

    def _forget_before(self, at_ns: int) -> None:
        del self._latches[: self._latched_by(at_ns - HISTORY_NS) - 1]

    def _gain(self, device: str, times_ns: Floats, rng: np.random.Generator) -> Complexes:
        """The channel at each instant. It slides from one pattern's gain to the next as the diodes settle."""
        latches = self._latches_during(times_ns)
        patterns = np.array([self.bench.board.surface.unpack(packed) for _, packed in latches])
        gains = self.room.channel(device, patterns, times_ns[0] * 1e-9)
        latched_ns = np.array([at_ns for at_ns, _ in latches])
        firsts = np.searchsorted(times_ns, latched_ns[1:])
        gain = np.repeat(gains, np.diff(firsts, prepend=0, append=len(times_ns)))
        settled = np.searchsorted(times_ns, latched_ns[1:] + SETTLING_NS)
        for step, (first, end) in enumerate(zip(firsts, settled, strict=True), 1):
            unsettled = 1 - (times_ns[first:end] - latched_ns[step]) / SETTLING_NS
            gain[first:end] += unsettled * (gains[step - 1] - gains[step])
        if "passer-by" in self.faults and self._captures == 2:
            passing = slice(len(gain) // 3, len(gain) // 2)
            echo = np.sqrt(np.mean(np.abs(gains) ** 2)) * np.exp(2j * np.pi * rng.random())
            gain[passing] = 0.5 * gain[passing] + echo
        return np.asarray(gain)
