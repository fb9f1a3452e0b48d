"""The figures of a result, and the page that shows them."""

import html
from pathlib import Path
from typing import Any

from ecodiffuse.report import files
from ecodiffuse.report.result import Shown


def plot(result: Shown) -> Any:
    from matplotlib.figure import Figure

    figure = Figure()
    axes = figure.subplots()
    for member in result._members[:20]:
        columns = member._columns
        axes.plot(columns[member._names[0]], member.total)
    axes.set(xscale="log" if "D" in columns else "linear", xlabel=member._names[0], ylabel="total")
    return figure


def notebook_html(result: Shown) -> str:
    return f"<p>{html.escape(str(result))}</p>"


def draw(result: Shown, directory: Path, formats: tuple[str, ...]) -> None:
    figure, name = plot(result), "curve" if result._members[0]._study == "sweep" else "history"
    for suffix in formats:
        with files.replacing(directory / f"{name}.{suffix}") as draft:
            figure.savefig(draft, format=suffix)
    files.write_text(directory / "report.html", f'<!doctype html><meta charset="utf-8">{notebook_html(result)}')
