"""The simulated PIN board's trigger input."""

from collections.abc import Callable

from ..world import World


class TriggerInput:
    """Passes on the first edge at or after each arming. An edge may be posted long before its time."""

    def __init__(self, world: World, name: str) -> None:
        self._world = world
        self._ahead_ns: list[int] = []
        self._armed_ns = 0
        self._on_edge: Callable[[int], None] | None = None
        world.listen(name, self._hear)

    def arm(self, on_edge: Callable[[int], None]) -> None:
        self._on_edge, self._armed_ns = on_edge, self._world.now_ns()
        for at_ns in sorted(self._ahead_ns):
            self._pass_on(at_ns)

    def disarm(self) -> None:
        self._on_edge = None

    def _hear(self, at_ns: int) -> None:
        self._ahead_ns = [edge_ns for edge_ns in (*self._ahead_ns, at_ns) if edge_ns > self._world.now_ns()]
        self._pass_on(at_ns)

    def _pass_on(self, at_ns: int) -> None:
        if self._on_edge and at_ns >= self._armed_ns:
            on_edge, self._on_edge = self._on_edge, None
            on_edge(at_ns)
