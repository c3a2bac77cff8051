"""Options and output that the subcommands share. Results go to standard output, progress to standard error."""

import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

MachineOption = Annotated[str, typer.Option("--machine", "-m", help="sim, twin, or the path of a bench.toml.")]
SeedOption = Annotated[int | None, typer.Option("--seed", help="Makes the result repeatable. Random if left out.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]


def fresh_path(stem: str, suffix: str) -> Path:
    """The first of stem-1, stem-2, … that the current folder does not hold."""
    return next(path for k in itertools.count(1) if not (path := Path(f"{stem}-{k}{suffix}")).exists())


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON: NaN and infinity become null."""
    print(json.dumps(_plain(result), indent=2))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def print_rows(rows: Mapping[str, object]) -> None:
    """Print names and values in two aligned columns."""
    width = max(map(len, rows), default=0)
    for name, value in rows.items():
        print(f"{name:<{width}}  {value}")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float], None]]:
    """Yield a `progress(stage, done, total)` callback that draws a bar if standard error is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("starting", total=None)

        def update(stage: str, done: float, total: float) -> None:
            if done < bar.tasks[task].completed:
                bar.reset(task)
            bar.update(task, description=stage, completed=done, total=total)

        yield update
