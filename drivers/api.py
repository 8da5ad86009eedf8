"""What a lab's own driver may import. The names in `__all__` are public; everything else may change."""

from ..common.errors import BenchError, InputError, LinkError, OverloadError
from .bench import BoardSettings, ReceiverSettings, TransmitterSettings, VnaSettings
from .catalog import Model
from .roles import (
    SIMULATED,
    Board,
    Identity,
    Latch,
    Receiver,
    SequencedBoard,
    SequenceLimits,
    Step,
    Transmitter,
    Vna,
)

__all__ = [
    "SIMULATED",
    "BenchError",
    "Board",
    "BoardSettings",
    "Identity",
    "InputError",
    "Latch",
    "LinkError",
    "Model",
    "OverloadError",
    "Receiver",
    "ReceiverSettings",
    "SequenceLimits",
    "SequencedBoard",
    "Step",
    "Transmitter",
    "TransmitterSettings",
    "Vna",
    "VnaSettings",
]
