"""What every command shares: its common options, and where its output goes."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

BenchOption = Annotated[Path, typer.Option("--bench", help="The bench file.")]
CsiOption = Annotated[
    Path, typer.Option("--csi", help="A CSI file from `calibrate`, or a plain .npz or .mat.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace an earlier result at the output path.")]
DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Swap every address for a simulator. Touches no hardware.")
]
FaultOption = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="NAME", help="Inject a fault into the simulated bench. May be repeated."),
]


def print_json(result: Mapping[str, Any]) -> None:
    from ..records.documents import to_json

    print(to_json(result))


def note(text: str) -> None:
    """Tell the user something that is not the command's result."""
    print(text, file=sys.stderr)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Cells are shown as plain text, so that a name such as `[red]` is not taken for markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(title=Text(title, style="bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `update(done, total)`, which draws a bar on a terminal and prints a few lines to a log."""
    if not sys.stderr.isatty():
        shown = 0

        def log(done: int, total: int) -> None:
            nonlocal shown
            quarter = 4 * done // max(total, 1)
            if quarter != shown:
                shown = quarter
                note(f"{label}: {done} of {total}")

        yield log
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
