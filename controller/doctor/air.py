"""The checks that need a signal: trigger wiring, trigger skew, carrier offset and the board's clock.

None needs a calibration. Random patterns give each device some signal, and some steps in it.
"""

import numpy as np
from scipy import stats

from ...calibration.signal.edges import find_edge
from ...calibration.signal.pilots import Pilots
from ...common.arrays import Complexes, Floats, Ints
from ...drivers.rig.playback import play_pattern, play_sequence
from ...drivers.rig.rig import Rig
from ...drivers.roles import Step
from ..frame.timeline import ns, round_up
from .checks import Report

PATTERNS = 8  # tried, so that no device is judged in a null
BURSTS = 8  # per transmitter and pattern
BURST_SAMPLES = 512
HEARD = 30.0  # a tone's energy over the noise's
# Of the spacing between the fit's bins; at more, a tone leaks into the noise reading.
OFFSET_LIMIT = 0.002
CLOCK_STEPS = 48
CLOCK_DWELL_SAMPLES = 4000


def check_air(rig: Rig, senders: list[str], report: Report) -> None:
    bench = rig.bench
    pilots = Pilots.for_bench(bench)
    # The transmitters take turns, with a silence as long as a burst before each.
    shape = (BURSTS, len(senders), 2, BURST_SAMPLES)
    tones = dict(zip(bench.devices, pilots.tones(int(np.prod(shape))), strict=True))
    levels = {part.name: np.sqrt(part.pilot_level_w) for part in bench.transmitters}
    waveforms = {}
    for turn, name in enumerate(senders):
        gate = np.zeros(shape)
        gate[:, turn, 1] = levels[name]
        waveforms[name] = tones[name] * gate.ravel()
    captures = np.array([play_pattern(rig, packed, waveforms) for packed in _patterns(rig, PATTERNS)])
    report.judge("receiver", "trigger", "It is triggered.")
    loudness = {}
    for turn, name in enumerate(senders):
        carriers = (captures * tones[name].conj()).reshape(PATTERNS, *shape)[:, :, turn]
        snr = _snr(carriers)
        heard = snr.max() > HEARD
        fix = "Check its trigger cable and its antenna, or raise its `pilot_level`."
        report.judge(
            name, "trigger", "It plays on the trigger." if heard else "It is not heard.", ok=heard, fix=fix
        )
        if heard:
            loudness[name] = snr.max()
            _check_carrier(rig, name, carriers[snr.argmax()], pilots, report)
    if rig.sequenced_board and loudness:
        name = max(loudness, key=loudness.__getitem__)
        tone = pilots.tones(CLOCK_STEPS * CLOCK_DWELL_SAMPLES)[bench.devices.index(name)]
        _check_clock(rig, name, levels[name] * tone, report)


def check_vna_trigger(rig: Rig, report: Report) -> None:
    vna, board = rig.vna, rig.sequenced_board
    assert vna is not None
    with rig.rf_off_afterwards():
        rig.rf_on("vna")
        if board is None:
            vna.measure()
            report.judge("vna", "trigger", "It takes a point on command; a stepped board needs no cable.")
            return
        settling_s, limits = rig.bench.board.settling_s, board.limits()
        dwell_ns = round_up(
            max(ns(2 * (settling_s + vna.point_time_s())), limits.min_dwell_ns), limits.tick_ns
        )
        steps = [
            Step(n * dwell_ns, packed)
            for n, packed in enumerate(_patterns(rig, min(PATTERNS, limits.max_steps)))
        ]
        rig.upload(steps, len(steps) * dwell_ns, "step")
        vna.arm(len(steps), settling_s)
        board.start()
        board.finish()
        vna.fetch()
        report.judge("vna", "trigger", "It takes one point for each step of the board.")


def _patterns(rig: Rig, count: int) -> list[bytes]:
    surface = rig.bench.board.surface
    patterns: Ints = np.random.default_rng(0).integers(len(surface.states), size=(count, surface.elements))
    return [surface.pack(pattern) for pattern in patterns]


def _snr(carriers: Complexes) -> Floats:
    """Per pattern, the bursts' energy over the silences'. Short pieces tolerate a carrier offset."""
    pieces = np.abs(carriers.reshape(*carriers.shape[:3], 4, -1).mean(axis=-1)) ** 2
    silence, burst = pieces.mean(axis=(1, 3)).T
    return np.asarray(BURSTS * (burst / np.median(silence) - 1))


def _check_carrier(rig: Rig, name: str, carriers: Complexes, pilots: Pilots, report: Report) -> None:
    """`carriers` is (bursts, 2, samples): the silence, and then the burst."""
    sample_rate_hz, allowed_s = rig.bench.sample_rate_hz, rig.bench.timing.trigger_skew_s
    edges = [find_edge(pair.ravel()) for pair in carriers]
    if found := [edge for edge in edges if edge.found]:
        lags_s = (
            np.array([[e.earliest, e.at, e.latest] for e in found]) + 0.5 - BURST_SAMPLES
        ) / sample_rate_hz
        earliest_s, lag_s, latest_s = np.median(lags_s, axis=0)
        report.judge(
            name,
            "trigger skew",
            f"It starts {lag_s * 1e6:+.1f} us from the receiver's trigger.",
            ok=earliest_s <= allowed_s and latest_s >= -allowed_s,
            fix=f"Raise `trigger_skew` from {allowed_s * 1e6:g} us to cover that.",
        )
    else:
        report.skip(name, "trigger skew", "Too faint to measure. Raise its `pilot_level`.")
    halves = carriers[:, 1].reshape(BURSTS, 2, -1).mean(axis=-1)
    turning = halves[:, 1] * halves[:, 0].conj()
    to_hz = sample_rate_hz / (np.pi * BURST_SAMPLES)
    offset_hz = float(np.angle(turning.sum())) * to_hz
    doubt_hz = 4 * float(np.angle(turning * turning.sum().conj()).std()) / np.sqrt(BURSTS) * to_hz
    report.judge(
        name,
        "carrier offset",
        f"{offset_hz:+.0f} Hz from the receiver's, to within {doubt_hz:.0f} Hz.",
        ok=abs(offset_hz) - doubt_hz < OFFSET_LIMIT * sample_rate_hz / pilots.period,
        fix="Lock both to one 10 MHz reference, and set `external_reference: true`.",
    )


def _check_clock(rig: Rig, name: str, waveform: Complexes, report: Report) -> None:
    """The slope of the edges' lateness against their planned times is the board's clock error."""
    assert rig.sequenced_board is not None
    bench, limits = rig.bench, rig.sequenced_board.limits()
    dwell_ns = round_up(
        max(ns(CLOCK_DWELL_SAMPLES / bench.sample_rate_hz), limits.min_dwell_ns), limits.tick_ns
    )
    dwell = dwell_ns * bench.sample_rate_hz / 1e9
    count = min(int(len(waveform) / dwell), limits.max_steps, limits.max_duration_ns // dwell_ns)
    steps = [Step(n * dwell_ns, packed) for n, packed in enumerate(_patterns(rig, count))]
    carrier = play_sequence(rig, steps, count * dwell_ns, {name: waveform}).samples * waveform.conj()
    planned, late = [], []
    for n in range(1, count):
        first = round((n - 0.25) * dwell)
        edge = find_edge(carrier[first : round((n + 0.25) * dwell)])
        if edge.found:
            planned.append(n * dwell)
            late.append(first + edge.at - n * dwell)
    if len(planned) < max(count // 4, 3):
        fix = "Check that the board is powered and faces the antennas, or raise `pilot_level`."
        report.judge(
            bench.board.name,
            "clock error",
            f"Its switching is not seen in the signal of {name}.",
            ok=False,
            fix=fix,
        )
        return
    error, offset, least, most = stats.theilslopes(late, planned, alpha=0.999, method="joint")
    allowed = bench.timing.clock_error
    report.judge(
        bench.board.name,
        "clock error",
        f"Its clock is {abs(error) * 1e6:.0f} ppm {'slow' if error > 0 else 'fast'}.",
        ok=least <= allowed and most >= -allowed,
        fix=f"Raise `clock_error` from {allowed * 1e6:g} ppm to cover that, or give the board a crystal.",
    )
    lag_s, allowed_s = offset / bench.sample_rate_hz, bench.board.settling_s + bench.timing.trigger_skew_s
    report.judge(
        bench.board.name,
        "switch lag",
        f"A switch shows on the air {lag_s * 1e6:+.1f} us after its tick.",
        ok=abs(lag_s) <= allowed_s,
        fix="Raise the board's `settling` to cover that, or look for a delay in its firmware.",
    )
