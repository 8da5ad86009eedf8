"""The part of a vector signal generator's driver that is the same for every make.

The RF level stays at `max_level`, and lower powers come from smaller samples. So no sample can exceed
`max_level`, and no attenuator moves between captures.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ...common.arrays import Complexes
from ..bench import TransmitterSettings
from .commands import Command, Setting
from .instrument import RESET_PATIENCE, ScpiInstrument, to_dbm
from .session import SourceKind
from .waveforms import padded_length


class Generator(ScpiInstrument[TransmitterSettings]):
    SHORTEST: ClassVar[int]  # waveform, in samples

    def __init__(self, settings: TransmitterSettings) -> None:
        super().__init__(settings)
        self._level_dbm = to_dbm(settings.max_level_w)
        self._frequency_hz = self._sample_rate_hz = 0.0
        self._loaded = False

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        self._frequency_hz, self._sample_rate_hz, self._loaded = frequency_hz, sample_rate_hz, False
        self._reported = None
        self._session.apply(self._output(False), "*CLS", *self._setup(), "*WAI", patience=RESET_PATIENCE)

    def load(self, samples: Complexes) -> None:
        self._loaded = False
        length = padded_length(len(samples), self.SHORTEST)
        upload = self._upload(samples, length, float(np.sqrt(self._settings.max_level_w)))
        self._session.apply(
            self._output(False), "*CLS", *upload, *self._single_shot(), "*WAI", patience=RESET_PATIENCE
        )
        self._loaded = True

    def arm(self, *, lead: bool) -> None:
        self._session.apply("*CLS", *self._trigger(lead), "*WAI", repeat=False)

    def fire(self) -> None:
        self._session.apply(self._fire(), repeat=False)

    def rf_on(self) -> None:
        if not self._loaded:
            raise self._failure(
                "it has no waveform, so it would send an unmodulated carrier. Load one first."
            )
        # These are read again, because somebody may have changed them on the front panel.
        self._session.apply("*CLS", expect=[*self._carrier(), *self._single_shot()])
        self._session.take_conditions()
        self._session.apply(self._output(True), "*WAI", repeat=False)

    def accept_any_model(self) -> None:
        self._session.accept(SourceKind(self.MAKERS, "SOUR:FREQ:CW?"))

    def rf_off(self) -> None:
        self._session.force(self._output(False))

    @abstractmethod
    def _output(self, on: bool) -> Setting: ...

    @abstractmethod
    def _setup(self) -> list[Command]:
        """Return the commands that set the reference, the frequency, the level and the connectors."""

    @abstractmethod
    def _carrier(self) -> list[Setting]:
        """Return the settings that keep the output on its frequency, and its peak within `max_level`."""

    @abstractmethod
    def _upload(self, samples: Complexes, length: int, peak: float) -> list[Command]:
        """Store and select the waveform, whose full scale is `peak`, padded to `length`."""

    @abstractmethod
    def _single_shot(self) -> list[Setting]:
        """Return the settings that keep the output silent, except for one play per trigger."""

    @abstractmethod
    def _trigger(self, lead: bool) -> list[Command]:
        """Return the trigger settings. Only the lead gives a marker, so each play makes one edge."""

    @abstractmethod
    def _fire(self) -> str: ...
