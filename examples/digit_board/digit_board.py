"""A worked example of adding hardware: a made-up board with a three-line text protocol.

ID      ->  DIGIT <serial number>
SET hex ->  OK, once latched
GET     ->  hex
"""

from collections.abc import Callable
from contextlib import suppress

import serial

from irsctl.drivers.api import SIMULATED, BenchError, BoardSettings, Identity, LinkError, Model
from irsctl.drivers.sim.api import World

MODEL = Model(role="board", driver="digit_board:DigitBoard", simulator="digit_board:SimulatedDigitBoard")


class DigitBoard:
    """It has only the methods of `Board`, so irsctl steps it from the host."""

    def __init__(self, settings: BoardSettings) -> None:
        self._settings = settings
        self._port: serial.Serial | None = None

    def open(self) -> Identity:
        timeout_s = self._settings.timeout_s
        try:
            self._port = serial.serial_for_url(
                str(self._settings.address), 115_200, timeout=timeout_s, write_timeout=timeout_s
            )
        except (OSError, ValueError) as error:
            raise BenchError(self._settings.name, f"cannot open it ({error}). Check `address`.") from error
        model, _, number = self._ask("ID").partition(" ")
        if model != "DIGIT":
            raise BenchError(self._settings.name, f"it answers as {model!r}. Check `address`.")
        return Identity(maker="Example", model=model, serial=number, firmware="1")

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()

    def set_pattern(self, packed: bytes) -> None:
        if self._ask(f"SET {packed.hex()}") != "OK":
            raise BenchError(self._settings.name, "it refused a pattern. Check `rows` and `columns`.")

    def read_pattern(self) -> bytes:
        try:
            return bytes.fromhex(self._ask("GET"))
        except ValueError:
            raise LinkError(self._settings.name, "its answer was garbled. Check its cable.") from None

    def _ask(self, command: str) -> str:
        assert self._port is not None
        try:
            self._port.write(f"{command}\n".encode())
            line = self._port.read_until(size=2 * self._settings.surface.pattern_bytes + 64)
        except OSError as error:
            raise LinkError(self._settings.name, f"the link failed ({error}). Check its cable.") from error
        if not line.endswith(b"\n"):
            raise LinkError(self._settings.name, "it did not answer in time. Check its power.")
        return line.decode("latin-1").strip()


class SimulatedDigitBoard:
    """With this, the board works under --dry-run too."""

    def __init__(self, settings: BoardSettings, world: World) -> None:
        self._world = world
        self._pattern = bytes(settings.surface.pattern_bytes)

    def connect(self) -> Callable[[bytes], bytes]:
        pending = b""

        def feed(received: bytes) -> bytes:
            nonlocal pending
            *lines, pending = (pending + received).split(b"\n")
            return "".join(f"{self._answer(line.decode())}\n" for line in lines).encode()

        return feed

    def _answer(self, command: str) -> str:
        self._world.sleep(2e-3)  # virtual time: nothing really waits
        if command == "ID":
            return f"DIGIT {SIMULATED}"
        if command == "GET":
            return self._pattern.hex()
        if command.startswith("SET ") and len(command) == 4 + 2 * len(self._pattern):
            self._pattern = bytes.fromhex(command[4:])
            self._world.latch(self._world.now_ns(), self._pattern)
            return "OK"
        return "ERROR"
