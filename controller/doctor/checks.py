"""What the doctor writes down."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from ...common.errors import BenchError

Status = Literal["ok", "problem", "skipped"]


@dataclass(frozen=True)
class Check:
    equipment: str
    subject: str
    status: Status
    detail: str


@dataclass
class Report:
    checks: list[Check] = field(default_factory=list)
    simulated: bool = False

    def judge(self, equipment: str, subject: str, found: str, *, ok: bool = True, fix: str = "") -> None:
        self.checks.append(
            Check(equipment, subject, "ok" if ok else "problem", found if ok else f"{found} {fix}".strip())
        )

    def skip(self, equipment: str, subject: str, why: str) -> None:
        self.checks.append(Check(equipment, subject, "skipped", why))

    @contextmanager
    def checking(self, subject: str) -> Iterator[None]:
        """A bench fault in the block is written down, and the examination goes on."""
        try:
            yield
        except BenchError as error:
            self.judge(error.equipment, subject, error.problem, ok=False)
