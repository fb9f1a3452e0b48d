"""The figures of a result, and the page that shows them. Matplotlib is imported only when one is drawn."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ecodiffuse.results import files
from ecodiffuse.results.result import StudyData
from ecodiffuse.timing import stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["draw", "notebook_html", "plot"]


def plot(result: StudyData) -> "Figure":
    """The main figure: the total against D or time, the invasibility plot, or the best design's gain."""
    with _styled():
        from ecodiffuse.report.pictures.figures import figures

        return next(iter(figures(result).values()))()


def notebook_html(result: StudyData) -> str:
    """The finding, the main figure and a short table."""
    with _styled():
        from ecodiffuse.report.pictures.page import Plate, excerpt

        plate = None
        with _optional("The figure", []):
            plate = Plate(plot(result))
        return excerpt(result, plate)


@stage("pictures and report")
def draw(result: StudyData, directory: Path, formats: tuple[str, ...] = ("png",)) -> None:
    """Write report.html, and each figure in each format. A picture that fails is left out with a warning."""
    with _styled():
        from ecodiffuse.report.pictures import figures, maps, page, style

        plates, omissions = {}, list[str]()
        drawings: dict[str, Figure] = {}
        for name, drawing in figures.figures(result).items():
            with _optional(f"{name}.{formats[0]}" if formats else name, omissions):
                plates[name] = page.Plate(drawing())
                drawings[name] = plates[name].figure
        slides = openings = shift = None
        with _optional("The picture of the habitat", omissions):
            if atlas := maps.survey(result):
                slides = page.Slides(atlas)
                if over_time := maps.shift_figure(atlas[0]):
                    shift = page.Plate(over_time)
                drawings["maps"] = over_time or maps.figure(atlas[0])
                if atlas[0].openings:
                    openings = page.Plate(maps.openings_figure(atlas[0]))

        for name, figure in drawings.items():
            for kind in formats:
                content = plates[name].png if kind == "png" and name in plates else None
                with _optional(f"{name}.{kind}", omissions):
                    content = content or style.encode(figure, kind)
                if content:
                    with files.replacing(directory / f"{name}.{kind}") as draft:
                        draft.write_bytes(content)
        text = page.report(result, plates, slides, omissions, openings, shift)
        files.write_text(directory / "report.html", text)


@contextmanager
def _optional(picture: str, omissions: list[str]) -> Iterator[None]:
    """Turn a failure to draw a picture into a warning, and add its sentence to `omissions`."""
    try:
        yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
        omissions.append(f"{picture} was left out: {cause}.")
        warnings.warn(omissions[-1], stacklevel=4)


@contextmanager
def _styled() -> Iterator[None]:
    """Apply our Matplotlib settings within the block, and silence its complaints about a read-only home."""
    import logging

    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        import matplotlib

        from ecodiffuse.report.pictures.style import SETTINGS

        with matplotlib.rc_context(SETTINGS):
            yield
    finally:
        log.setLevel(level)
