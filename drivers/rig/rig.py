"""An open bench: locked, connected and configured, and safe again on every way out."""

import logging
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, astuple
from typing import TypeVar

import numpy as np

from ...common.arrays import Complexes
from ...common.errors import BenchError, InputError, LinkError
from ..bench import Bench
from ..catalog import make_driver
from ..roles import (
    Board,
    Equipment,
    Identity,
    Receiver,
    SequencedBoard,
    Source,
    Step,
    Transmitter,
    TriggerMode,
    Vna,
)
from .clock import Clock, HostClock
from .lock import locked
from .shutdown import halt, switch_off, unsafe_warning
from .signals import shielded, stoppable

T = TypeVar("T")
log = logging.getLogger(__name__)


class Rig:
    """The drivers of one bench, and what each holds, so that only changes are sent. See `open_rig`."""

    def __init__(self, bench: Bench, clock: Clock) -> None:
        self.bench = bench
        self.clock = clock
        self.board: Board = make_driver(bench.board)
        self.transmitters: dict[str, Transmitter] = {
            part.name: make_driver(part) for part in bench.transmitters
        }
        self.vna: Vna | None = make_driver(bench.vna) if bench.vna else None
        self._receiver: Receiver | None = make_driver(bench.receiver) if bench.receiver else None
        self.sequenced_board = self.board if isinstance(self.board, SequencedBoard) else None
        self.sources: dict[str, Source] = {**self.transmitters, **({"vna": self.vna} if self.vna else {})}
        self.equipment: dict[str, Equipment] = {
            **self.sources,
            **({"receiver": self._receiver} if self._receiver else {}),
            bench.board.name: self.board,
        }
        self.identities: dict[str, Identity] = {}
        self.unsafe: dict[str, str] = {}  # sources that could not be switched off, and why
        self._sequence: tuple[tuple[Step, ...], int, TriggerMode] | None = None
        self._waveforms: dict[str, Complexes] = {}
        self._armed: dict[str, bool] = {}
        self._on: set[str] = set()
        self._made_safe = False
        self._hopeless: LinkError | None = None

    @property
    def receiver(self) -> Receiver:
        if self._receiver is None:
            raise InputError("This needs transmitters and a receiver. Add them to the bench file.")
        return self._receiver

    @property
    def simulated(self) -> bool:
        return any(identity.simulated for identity in self.identities.values())

    def describe_identities(self) -> dict[str, dict[str, str]]:
        return {name: asdict(identity) for name, identity in self.identities.items()}

    def identify(self, name: str) -> Identity:
        """Open one piece of equipment afresh. A source is switched off before anything else."""
        self._made_safe = False
        self.equipment[name].close()
        identity = self.identities[name] = self.equipment[name].open()
        log.info("%s is %s", name, ", ".join(astuple(identity)))
        if name in self.sources:
            self.sources[name].rf_off()
        return identity

    def configure(self, name: str) -> None:
        bench, part = self.bench, self.equipment[name]
        if name in self.transmitters:
            self.transmitters[name].configure(bench.frequency_hz, bench.sample_rate_hz)
        elif part is self._receiver:
            self.receiver.configure(bench.frequency_hz, bench.sample_rate_hz)
        elif self.vna and bench.vna and part is self.vna:
            self.vna.configure(bench.frequency_hz, next(iter(bench.vna.ports)))

    def diagnose(self, name: str) -> list[str]:
        instrument = {"receiver": self._receiver, "vna": self.vna, **self.transmitters}.get(name)
        return instrument.diagnose() if instrument else []

    def connect_all(self) -> None:
        self._sequence = None
        self._waveforms.clear()
        self._armed.clear()
        for name in self.equipment:
            self.identify(name)
            self.configure(name)
            if faults := self.diagnose(name):
                raise BenchError(name, " ".join(faults))

    def retrying(self, action: Callable[[], T]) -> T:
        """Do something that is harmless to repeat. If a link fails, set the bench up again, once."""
        try:
            return action()
        except LinkError as error:
            if error is self._hopeless:
                raise
            self.make_safe(interrupted=True)
            try:
                if self.unsafe:
                    raise
                log.warning("%s Setting the bench up again.", error)
                self.connect_all()
                return action()
            except LinkError as again:
                self._hopeless = again  # so that a `retrying` further out does not wait for it as well
                raise

    def upload(self, steps: Sequence[Step], end_ns: int, trigger: TriggerMode) -> None:
        sequence = (tuple(steps), end_ns, trigger)
        if self.sequenced_board and sequence != self._sequence:
            self._sequence = None
            self.sequenced_board.upload(*sequence)
            self._sequence = sequence
            log.info("uploaded %d steps to the board", len(steps))

    def prepare(self, waveforms: Mapping[str, Complexes], lead: str | None) -> None:
        """Load, arm and switch on these transmitters. Call it inside `rf_off_afterwards`."""
        for name, samples in waveforms.items():
            transmitter = self.transmitters[name]
            if name not in self._waveforms or not np.array_equal(samples, self._waveforms[name]):
                self._rf_off(name)
                self._waveforms.pop(name, None)
                self._armed.pop(name, None)
                transmitter.load(samples)
                self._waveforms[name] = samples
                log.info("loaded %d samples into %s", len(samples), name)
            if self._armed.get(name) != (name == lead):
                transmitter.arm(lead=name == lead)
                self._armed[name] = name == lead
        for name in waveforms:
            self.rf_on(name)

    def rf_on(self, name: str) -> None:
        """Call it inside `rf_off_afterwards`."""
        if name not in self._on:
            self._made_safe = False
            self._on.add(name)
            self.sources[name].rf_on()

    def _rf_off(self, name: str) -> None:
        if name in self._on:
            self.sources[name].rf_off()
            self._on.remove(name)

    @contextmanager
    def rf_off_afterwards(self) -> Iterator[None]:
        try:
            yield
            for name in sorted(self._on):
                self._rf_off(name)
        except BaseException:
            self.make_safe(interrupted=True)
            raise

    def make_safe(self, *, interrupted: bool) -> None:
        """Switch every source off, and record in `unsafe` those that could not be."""
        if self._made_safe:
            return
        with shielded():
            self.unsafe = switch_off(self.sources, reconnect=interrupted)
            self._made_safe = True
            self._on.clear()
            log.info("RF read back as off at: %s", ", ".join(sorted(self.sources.keys() - self.unsafe)))

    def halt(self, names: Container[str]) -> None:
        """Among the named equipment, stop a sequence or a capture that may be under way."""
        if self.sequenced_board and self.bench.board.name in names:
            halt(self.sequenced_board, self.sequenced_board.abort)
        if self._receiver and "receiver" in names:
            halt(self._receiver, self._receiver.abort)

    def close(self) -> None:
        for part in self.equipment.values():
            part.close()


def require_addresses(bench: Bench) -> None:
    if missing := [part.name for part in bench.equipment if part.address is None]:
        raise InputError(
            f"The bench file gives no address for {', '.join(missing)}. "
            "Fill in each `address`, or add --dry-run to use the simulated bench."
        )


@contextmanager
def guarded(rig: Rig) -> Iterator[Rig]:
    """Hold the bench's lock, and leave the bench safe and closed however the block ends.

    A source that cannot be switched off is logged as critical. It is also noted on the exception under
    way or, if there is none, raised as a `BenchError`.
    """
    require_addresses(rig.bench)
    with stoppable(), locked(rig.bench.equipment):
        failure: BaseException | None = None
        try:
            yield rig
        except BaseException as error:
            failure = error
            raise
        finally:
            with shielded():
                rig.make_safe(interrupted=failure is not None)
                if failure is not None:
                    silent = {failure.equipment} if isinstance(failure, LinkError) else set()
                    rig.halt(rig.identities.keys() - silent)
                rig.close()
                if rig.unsafe:
                    log.critical("%s", unsafe_warning(rig.unsafe))
                    if failure is None:
                        raise BenchError(", ".join(rig.unsafe), "RF could not be confirmed off.")
                    failure.add_note(unsafe_warning(rig.unsafe))


@contextmanager
def open_rig(bench: Bench, clock: Clock | None = None) -> Iterator[Rig]:
    with guarded(Rig(bench, clock or HostClock())) as rig:
        rig.connect_all()
        yield rig
