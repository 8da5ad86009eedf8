"""An optional role: a board whose sequence other equipment can start, such as a radio by its GPIO."""

from typing import Protocol, TypeGuard, runtime_checkable

from ..roles import Board, SequencedBoard


@runtime_checkable
class EdgeStartedBoard(SequencedBoard, Protocol):
    def has_trigger_input(self) -> bool:
        """Whether the connected board announces one. Old firmware behind the same driver does not."""

    def start_on_edge(self, within_s: float) -> None:
        """In place of `start`: return once the board waits for one rising edge, due within `within_s`.

        The first step is latched within 2 us of the edge. The board needs no request until the sequence has
        ended. If no edge comes, `finish` disarms the board and fails. `abort` also disarms it.
        """


def starts_on_edge(board: Board) -> TypeGuard[EdgeStartedBoard]:
    """Whether this open board can wait for an edge."""
    return isinstance(board, EdgeStartedBoard) and board.has_trigger_input()
