"""The base station's receiver. It needs only a capture and the frame's format.

1. Each device's channel is fitted to the pilots, with the other devices' pilots subtracted. This is repeated
   until the fits settle. If the pilots or the data contain spurs, they are removed and the fits start again.
2. In the plan's order, each device is equalised and decoded. The devices after it count as noise.
3. Its signal is rebuilt from the decoded bits, its channel is refitted on that signal, and it is subtracted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from . import qam
from .cancellation import BurstEstimate, SlotResidual
from .channel import LEAST_POWER_W
from .format import FrameFormat, split_into_blocks
from .ldpc import Llrs
from .ofdm import band_power_w
from .reception import BurstReception, DeviceReception, Reception, SlotReception, flat_sinr
from .sequences import Bits, Samples, to_bytes
from .sync import find_drift, find_offsets, find_path, probable_offset_hz
from .transmitter import data_values, pilot_values, scrambling

# The first fits are disturbed by the other devices, so the search for each device is repeated.
SEARCH_ROUNDS = 3
# A search is not repeated for a burst with this SINR, unless the noise has since fallen below this fraction.
CLEAR_SINR, SAME_NOISE = 10.0, 0.5
MOST_ROUNDS = 12
MOST_SPUR_ROUNDS = 4
SETTLED = 0.97  # A slot's fits have settled when a round leaves more than this fraction of its noise.
# Few pilots may underestimate the noise, and LLRs that are too large make the decoder fail.
# So a failed block is decoded again with its LLRs multiplied by this.
SECOND_TRY = 0.6
BATCH_BITS = 400_000  # of codewords that are decoded together: enough to hide NumPy's overhead per call
KEPT_POINTS = 2000  # of each constellation
LEAST_KEPT_SYMBOLS = 16  # Those points come from at least this many OFDM symbols, spread over the slot.


def receive(format: FrameFormat, samples: Samples) -> Reception:
    """Decode a frame. The samples are on the frame's time axis, in square-root watts."""
    return _Receiver(format, samples).run()


@dataclass(frozen=True, eq=False)
class _BlockSymbols:
    """A burst's equalised symbols, arranged by code block."""

    symbols: Samples  # (symbols, blocks)
    sinr: Floats  # (symbols, blocks)
    scrambling: Bits  # (order, symbols, blocks)

    def llrs(self, blocks: slice) -> Llrs:
        llrs = qam.demodulate(self.symbols[:, blocks], self.sinr[:, blocks], len(self.scrambling))
        llrs *= 1 - 2 * np.ascontiguousarray(self.scrambling[..., blocks]).view(np.int8)
        return llrs


class _Receiver:
    def __init__(self, format: FrameFormat, samples: Samples) -> None:
        self._format, self._samples = format, samples
        self._slots = [SlotResidual(*format.symbols(slot), samples) for slot in range(len(format.slots))]
        self._bursts: list[list[BurstEstimate]] = [[] for _ in format.devices]
        for index, device in enumerate(format.devices):
            for burst in device.bursts:
                estimate = BurstEstimate(burst, self._slots[burst.slot], pilot_values(format, index, burst))
                self._bursts[index].append(estimate)
                estimate.slot.bursts.append(estimate)
        self._senders = [index for index in format.decoding_order if self._bursts[index]]
        self._offsets: dict[int, list[float]] = {}
        self._fitted_under_w: dict[BurstEstimate, float] = {}  # the noise after its last fit in a search

    def run(self) -> Reception:
        self._estimate(self._senders)
        for _ in range(MOST_SPUR_ROUNDS):
            if not self._remove_spurs(self._slots):
                break
            self._estimate(self._senders)
        devices = [DeviceReception(b"", np.zeros(0, bool), 0.0, ())] * len(self._bursts)
        for index in self._senders:
            devices[index] = self._receive_device(index)
        for turn, index in reversed(list(enumerate(self._senders))):
            shared = [burst.slot for later in self._senders[turn + 1 :] for burst in self._bursts[later]]
            pairs = zip(self._bursts[index], devices[index].bursts, strict=True)
            bursts = tuple(_with_residual(burst, result, burst.slot in shared) for burst, result in pairs)
            devices[index] = replace(devices[index], bursts=bursts)
        reception = Reception(tuple(devices), tuple(map(_slot_reception, self._slots)))
        for slot in self._slots:
            slot.bursts.clear()  # Without this reference cycle, the memory is released at once.
        return reception

    def _remove_spurs(self, slots: Sequence[SlotResidual]) -> bool:
        """Return True if that lowered the noise in any of the slots."""
        before_w = [slot.noise_w for slot in slots]
        for slot in slots:
            slot.remove_spurs()
        return any(slot.noise_w < SETTLED * was_w for slot, was_w in zip(slots, before_w, strict=True))

    def _estimate(self, devices: list[int], offset: float | None = None) -> None:
        """Estimate these devices' channels from the pilots alone. A given offset is not searched for."""
        bursts = [burst for index in devices for burst in self._bursts[index]]
        for burst in bursts:
            burst.reset()
        unsettled = self._slots
        for number in range(MOST_ROUNDS):
            before_w = [slot.noise_w for slot in unsettled]
            if number < SEARCH_ROUNDS:
                for index in devices:
                    self._search(index, number, offset)
            else:
                for burst in bursts:
                    if burst.slot in unsettled:
                        burst.fit(burst.channel)
            if number >= SEARCH_ROUNDS - 1:
                pairs = zip(unsettled, before_w, strict=True)
                unsettled = [slot for slot, was_w in pairs if slot.noise_w < SETTLED * was_w]

    def _search(self, device: int, number: int, offset: float | None = None) -> None:
        """Search the most reliable burst first. The other bursts are searched around its offset."""
        expected = 0.0  # Playback has removed the offset that the calibration measured.
        keep_path = number >= SEARCH_ROUNDS - 1
        for position, burst in enumerate(self._bursts[device]):
            if 0 < number < SEARCH_ROUNDS and self._is_found(burst):
                expected = expected if position else burst.channel.offset
                if number == 1 or burst.slot.noise_w < SETTLED * self._fitted_under_w[burst]:
                    burst.fit(burst.channel)
                    self._fitted_under_w[burst] = burst.slot.noise_w
                continue
            pilots = burst.slot.pilots, burst.pilots, burst.own_pilot_windows
            start = burst.channel if keep_path else find_path(*pilots, expected)
            found = (
                [offset] if position == 0 and offset is not None else find_offsets(*pilots, start, expected)
            )
            if position == 0:
                self._offsets[device], expected = found, found[0]
            start = replace(start, offset=found[0])
            burst.fit(start if keep_path else find_drift(*pilots, start), echoes=number > 0)
            self._fitted_under_w[burst] = burst.slot.noise_w

    def _is_found(self, burst: BurstEstimate) -> bool:
        """Tell whether another search would see the same as the last: one clear path, in the same noise."""
        noise_w, before_w = burst.slot.noise_w, self._fitted_under_w[burst]
        clear = burst.data_power_w().mean() > CLEAR_SINR * before_w
        return bool(clear and len(burst.channel.taps) == 1 and noise_w > SAME_NOISE * before_w)

    def _receive_device(self, device: int) -> DeviceReception:
        """Decode a device, and cancel it if every block is valid."""
        bursts, transport = self._bursts[device], self._format.devices[device].transport
        count = -(-transport.blocks * transport.code.length // BATCH_BITS)
        ends = np.arange(count + 1) * transport.blocks // count
        first_batch, *other_batches = (slice(*each) for each in pairwise(ends))
        for _ in self._estimates(device):
            received = [burst.received_data() for burst in bursts]
            by_block = [self._by_block(device, *pair) for pair in zip(bursts, received, strict=True)]
            decoded = [self._decode(device, by_block, first_batch)]
            if decoded[0][1].any():
                break
        decoded += [self._decode(device, by_block, batch) for batch in other_batches]
        messages, valid = (np.concatenate(each) for each in zip(*decoded, strict=True))
        del by_block, decoded

        payload = transport.join(messages) if valid.all() else None
        if payload is None:
            results = [self._measured(*pair) for pair in zip(bursts, received, strict=True)]
        else:
            sent, results = data_values(self._format, device, messages), []
            for burst, values, subcarriers in zip(bursts, sent, received, strict=True):
                error_w = burst.error_w(values, subcarriers)
                results.append(self._measured(burst, subcarriers, error_w))
                burst.cancel(values, subcarriers, float(error_w.mean()))
            self._remove_spurs([burst.slot for burst in bursts if burst.slot.has_spurs])
        longest = max(bursts, key=lambda burst: burst.slot.data_windows.size)
        return DeviceReception(
            payload=None if payload is None else to_bytes(payload),
            good_blocks=valid,
            offset_hz=probable_offset_hz(bursts[0].slot.pilots, bursts[0].channel, bursts[0].slot.noise_w),
            bursts=tuple(results),
            clock_error=0.0 - longest.channel.drift,
        )

    def _estimates(self, device: int) -> Iterator[None]:
        """Set up one estimate of a device's channel after another, the most probable first."""
        yield
        for offset in self._offsets[device][1:]:
            self._search(device, SEARCH_ROUNDS, offset)
            yield
        # With few pilots, the fits of weak devices can absorb the errors of the other fits. So start again.
        undecoded = self._senders[self._senders.index(device) :]
        cancelled = [burst for slot in self._slots for burst in slot.bursts if burst.data is not None]
        for fixed_offset in (0.0, None):
            for burst in cancelled:
                burst.cancel_again()
            self._estimate(undecoded, fixed_offset)
            yield

    def _by_block(self, device: int, burst: BurstEstimate, received: Samples) -> _BlockSymbols:
        blocks = self._format.devices[device].transport.blocks
        sinr = np.broadcast_to(burst.expected_sinr().astype(np.float32), received.shape)
        parts = received * burst.equaliser(), sinr, scrambling(self._format, device, burst.burst)
        return _BlockSymbols(*(split_into_blocks(part, blocks) for part in parts))

    def _decode(self, device: int, bursts: Sequence[_BlockSymbols], blocks: slice) -> tuple[Bits, Bools]:
        transport = self._format.devices[device].transport
        llrs = [burst.llrs(blocks) for burst in bursts]
        messages, valid = transport.decode(llrs)
        if not valid.all():
            failed = ~valid
            messages[failed], valid[failed] = transport.decode(
                [SECOND_TRY * each[..., failed] for each in llrs]
            )
        return messages, valid

    def _measured(
        self, burst: BurstEstimate, received: Samples, error_w: Floats | None = None
    ) -> BurstReception:
        """Describe a burst before it is cancelled. `error_w` is known only if the burst was decoded."""
        slot, sinr, signal_w = burst.slot, burst.expected_sinr(), burst.data_power_w() + LEAST_POWER_W
        evm = None
        if error_w is not None:  # The errors of all the data give a better estimate than a few pilots.
            distortion = burst.clipping.distortion
            relative_error = error_w * (1 + distortion) / signal_w + distortion
            sinr, evm = sinr / np.mean(sinr * relative_error), float(np.sqrt(np.mean(relative_error)))
        cancelled_w = sum(each.data_power_w() for each in slot.bursts if each.data is not None)
        symbols, subcarriers = received.shape
        rows = _spread(max(LEAST_KEPT_SYMBOLS, -(-KEPT_POINTS // subcarriers)), symbols)
        kept, some = _spread(KEPT_POINTS, len(rows) * subcarriers), slot.data.select(rows)
        equaliser = burst.equaliser().take(kept % subcarriers).astype(complex)
        uncancelled = burst.channel.subcarriers(some, some.windows(self._samples))
        return BurstReception(
            slot=burst.burst.slot,
            order=burst.burst.order,
            received_w=float(signal_w.mean()),
            sinr=flat_sinr(sinr),
            evm=evm,
            sinr_before=flat_sinr(sinr / (1 + sinr * cancelled_w / signal_w)),
            before=uncancelled.take(kept) * equaliser,
            after=received[rows].take(kept) * equaliser,
        )


def _spread(count: int, total: int) -> Ints:
    """Return at most `count` indices, evenly spread over `total`."""
    return np.arange(total) if total <= count else np.arange(count) * (total - 1) // (count - 1)


def _with_residual(burst: BurstEstimate, result: BurstReception, before_others: bool) -> BurstReception:
    """Add the power that was measured on the data, and the residual that cancellation left for later devices.

    The residual is the difference from a new fit, which is made after those devices are cancelled too.
    """
    result = replace(result, received_w=float(burst.data_power_w().mean()))
    if not before_others or any(each.data is None for each in burst.slot.bursts):
        return result
    return replace(result, residual_w=burst.cancel_again(echoes=len(burst.channel.taps) > 1))


def _slot_reception(slot: SlotResidual) -> SlotReception:
    cancelled = all(burst.data is not None for burst in slot.bursts)
    noise_w = float(band_power_w(slot.data, slot.data_windows).mean()) if cancelled else slot.noise_w
    return SlotReception(noise_w + LEAST_POWER_W, slot.pilot_power_w, slot.spurs())
