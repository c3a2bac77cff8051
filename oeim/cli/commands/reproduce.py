"""`oeim reproduce`: the paper's figures, with a report."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from oeim.cli.commands.sweep import SchedulerOption, WorkersOption
from oeim.cli.common import JsonOption, print_json, progress_bar


def register(app: typer.Typer) -> None:
    app.command()(reproduce)


def reproduce(
    figures: Annotated[
        list[str], typer.Argument(metavar="FIG...", help="all, fig1 to fig8, or modes (analog beside gibbs).")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Gets the data, plots and report.html.")],
    quick: Annotated[bool, typer.Option("--quick", help="Smaller problems and fewer samples: minutes in all.")] = False,
    machine: Annotated[
        str, typer.Option("--machine", "-m", help="For figures 2, 3 and 6: twin, sim, or the path of a bench.toml.")
    ] = "twin",
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    force: Annotated[
        bool, typer.Option("--force", help="Measure these figures afresh, discarding their data.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Repeat the paper's experiments, and compare each result with the paper's.

    The same command again goes on where it stopped. Exits with 1 if a figure failed; a result that differs from the
    paper's is no failure.
    """
    from dataclasses import asdict

    from oeim import experiments
    from oeim.sweeps.executors import open_executor

    try:
        with open_executor(workers, scheduler) as executor, progress_bar() as bar:

            def progress(stage: str, done: float, total: float) -> None:
                bar(stage, done, total)
                if done == total and not sys.stderr.isatty():
                    print(f"measured {stage}", file=sys.stderr)

            results = experiments.reproduce(
                figures, out, size="quick" if quick else "full", machine=machine,
                executor=executor, overwrite=force, progress=progress,
            )  # fmt: skip
    except KeyboardInterrupt:
        again = "the same command without --force" if force else "the same command"
        print(f"Interrupted. The finished points are kept in {out}, and {again} goes on.", file=sys.stderr)
        raise typer.Exit(130) from None
    if as_json:
        print_json({"report": out / "report.html", "figures": {name: asdict(each) for name, each in results.items()}})
    else:
        _print_table(results)
        print(f"report: {out / 'report.html'}")
    for name, result in results.items():
        for reason in result.missing:
            print(f"warning: left out figure {reason}", file=sys.stderr)
        if result.error:
            print(f"error: {name}: {result.error}", file=sys.stderr)
    if any(result.error for result in results.values()):
        raise typer.Exit(1)


def _print_table(results: dict[str, Any]) -> None:
    from oeim.experiments.findings import number

    rows = [("panel", "quantity", "paper", "ours", "floor", "verdict")]
    for result in results.values():
        rows += [(f.panel, f.quantity, f.paper, number(f.ours), number(f.floor, 2), f.verdict) for f in result.findings]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
