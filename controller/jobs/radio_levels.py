"""Measuring what a bench file must say of a radio: each port's full-scale power, and its leakage.

A port that is being measured, or that stays silent, is given a full scale of 1 W. So its samples are in
units of full scale, and it passes the driver's refusal of unmeasured ports. The board is not opened.
"""

import math
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...calibration.signal.pilots import Pilots
from ...common.arrays import Complexes
from ...common.errors import BenchError, InputError
from ...drivers.bench import Bench, FullScale, RadioPort, TransmitterSettings
from ...drivers.rig.clock import Clock
from ...drivers.rig.lifetime import guarded
from ...drivers.rig.playback import play_without_board
from ...drivers.rig.rig import Rig
from ...drivers.sdr.levels import USABLE_SHARE

TONE_SAMPLES = 1 << 16  # in one capture, or in one turn of a long tone
LEAST_PERIODS = 64  # of the pilots
WINDOW_PERIODS = 4
HEARD = 100.0  # a tone's power over the noise in one reading's window, for a level good to 0.1 dB
DETECTED = 10.0  # the same in the mean of all windows, for a leakage that is more than noise
PROGRESS_STEPS = 20


@dataclass(frozen=True)
class Leakage:
    gain: float  # of power
    detected: bool  # if not, `gain` is the least that would have been


def find_port(bench: Bench, name: str) -> RadioPort:
    ports = {part.name: part.port for part in (*bench.transmitters, bench.receiver) if part and part.port}
    if not ports:
        raise InputError("The bench has nothing on a radio. `irsctl init --preset usrp` writes an example.")
    if name not in ports:
        raise InputError(f"--device: no radio has a port {name!r}. Choose from: {', '.join(ports)}.")
    return ports[name]


def send_tone(
    bench: Bench, clock: Clock, name: str, seconds: float, progress: Callable[[int, int], None]
) -> Callable[[float], FullScale]:
    """At the highest level that the port is ever used at. Returns the full scale for a power that is read."""
    port = find_port(bench, name)
    tone = math.sqrt(USABLE_SHARE) * _tone(bench, name)
    with _opened(bench, clock, trusted=()) as rig, rig.rf_off_afterwards():
        radio = rig.radios[port.radio]
        rig.prepare({name: tone}, lead=None)
        delay_s = next(settings.start_delay_s for settings in bench.radios if settings.name == port.radio)
        repeats = math.ceil(seconds * bench.sample_rate_hz / len(tone))
        radio.start(radio.time().now_s + delay_s, pulse=False, repeats=repeats)
        for step in range(1, PROGRESS_STEPS + 1):
            clock.sleep(seconds / PROGRESS_STEPS)
            progress(step, PROGRESS_STEPS)
        radio.finish()
    serial = rig.identities[port.radio].serial
    return lambda power_w: FullScale(power_w / USABLE_SHARE, bench.frequency_hz, port.gain_db, serial)


def measure_receiver(bench: Bench, clock: Clock, loss: float) -> FullScale:
    """From the first transmitter, through a cable that divides its power by `loss`."""
    port, source = find_port(bench, "receiver"), bench.transmitters[0]
    assert bench.receiver is not None
    sent_w = min(source.max_level_w, bench.receiver.reference_level_w * loss)
    with _opened(bench, clock, trusted=[source.name]) as rig:
        power, noise, _ = _read_tone(rig, source, sent_w)
    if power < HEARD * noise:
        raise BenchError("receiver", f"it hardly hears {source.name}. Check the cable, or use less loss.")
    serial = rig.identities[port.radio].serial
    return FullScale(sent_w / loss / power, bench.frequency_hz, port.gain_db, serial)


def leaking(bench: Bench) -> list[TransmitterSettings]:
    """The transmitters that share the receiver's radio."""
    parts = [part for part in bench.transmitters if bench.holder(part.name) == bench.holder("receiver")]
    if not parts:
        raise InputError(
            "No transmitter shares a radio with the receiver, so there is no leakage to measure."
        )
    return parts


def measure_leakage(bench: Bench, clock: Clock) -> dict[str, Leakage]:
    """With loads in place of the antennas."""
    parts, found = leaking(bench), {}
    with _opened(bench, clock, trusted=["receiver", *(part.name for part in parts)]) as rig:
        for part in parts:
            power_w, noise_w, windows = _read_tone(rig, part, part.pilot_level_w)
            least_w = DETECTED * noise_w / math.sqrt(windows)
            found[part.name] = Leakage(max(power_w, least_w) / part.pilot_level_w, power_w > least_w)
    return found


def _tone(bench: Bench, name: str) -> Complexes:
    pilots = Pilots.for_bench(bench)
    periods = max(LEAST_PERIODS, TONE_SAMPLES // pilots.period)
    own = Pilots(pilots.period, pilots.bins[[bench.devices.index(name)]], pilots.band)
    return np.asarray(own.tones(periods * pilots.period)[0])


def _read_tone(rig: Rig, part: TransmitterSettings, level_w: float) -> tuple[float, float, int]:
    """The tone's power, the noise's in one window, and the number of windows."""
    pilots, tone = Pilots.for_bench(rig.bench), _tone(rig.bench, part.name)
    capture = play_without_board(rig, {part.name: math.sqrt(level_w) * tone})
    length, edge = WINDOW_PERIODS * pilots.period, len(tone) // 16  # the ends allow for delays
    fit = pilots.fit(capture, np.arange(edge, len(tone) - edge - length, length), length)
    noise = float(fit.variance.mean())
    power = float(np.mean(np.abs(fit.amplitudes[:, rig.bench.devices.index(part.name)]) ** 2)) - noise
    return power, noise, len(fit.variance)


@contextmanager
def _opened(bench: Bench, clock: Clock, *, trusted: Container[str]) -> Iterator[Rig]:
    def unit(port: RadioPort) -> RadioPort:
        return replace(port, full_scale=FullScale(1.0, bench.frequency_hz, port.gain_db))

    transmitters = tuple(
        replace(part, port=unit(part.port), max_level_w=USABLE_SHARE)
        if part.port and part.name not in trusted
        else part
        for part in bench.transmitters
    )
    receiver = bench.receiver
    if receiver and receiver.port and receiver.name not in trusted:
        receiver = replace(receiver, port=unit(receiver.port))
    with guarded(Rig(replace(bench, transmitters=transmitters, receiver=receiver), clock)) as rig:
        for name in rig.equipment:
            if name != bench.board.name:
                rig.connect(name)
        yield rig
