"""Redraw the images and tables of docs/gallery.md from the shipped cases.

With arguments, only the images of those names are redrawn: python docs/gallery/draw.py island
"""

import sys
import textwrap
import tomllib
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path

import contests
import designs
import matplotlib
import open_habitats
import papers
from PIL import Image

import ecodiffuse
from ecodiffuse.report.pictures import family, maps, style
from ecodiffuse.report.pictures.curve import draw_curve
from ecodiffuse.report.pictures.history import draw_history
from ecodiffuse.report.pictures.numerals import setting
from ecodiffuse.report.pictures.style import Sheet

HERE = Path(__file__).resolve().parent
PAGE, CASES = HERE.with_suffix(".md"), HERE.parents[1] / "cases"
OWN = sorted(
    (
        path
        for path in CASES.rglob("*.toml")
        if path.parent.name not in ("contests", "designs", "open", "papers")
    ),
    key=lambda path: (path.stem != "island", len(path.parts), path),
)


def showcase(path: Path) -> Sheet:
    """The main figure, beside two maps."""
    case = ecodiffuse.read_case(path)
    sweeps = "time" not in tomllib.loads(path.read_text(encoding="utf-8"))
    result = case.sweep() if sweeps else case.evolve()
    sheet = Sheet(12, 3.8)
    left, right = sheet.subfigures(1, 2, width_ratios=[1, 1.45])
    sheet.suptitle(textwrap.fill(str(result), 150), size=11)
    axes = left.subplots()
    if isinstance(result, ecodiffuse.Family):
        family.draw_curves(axes, result, relative=sweeps)
    else:
        (draw_curve if sweeps else draw_history)(axes, result)
    sheet.legend_below(axes, columns=7)
    if atlas := maps.survey(result):
        series = atlas[-1]
        every = series.maps(frame := series.telling)
        chosen = [shown for shown in every if shown.name in (("K", "u - K") if sweeps else ("u", "R", "K"))]
        chosen = chosen[-2:] if len(chosen) > 1 else every[:2]
        moment = ", ".join(filter(None, [series.moment(frame), setting(series.member.parameters)]))
        for axes, shown in zip(right.subplots(1, len(chosen), squeeze=False)[0], chosen, strict=True):
            where = f" at {moment}" if shown is chosen[-1] else ""
            maps.draw_map(axes, series.chart, shown._replace(quantity=shown.quantity + where))
    return sheet


def catalogue() -> str:
    """A section for each case, with the first line of its file as the description."""
    entries = []
    for path in OWN:
        about = path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        link = f"../cases/{path.relative_to(CASES).as_posix()}"
        picture = f"![The results of the case {path.stem}](gallery/{path.stem}.png)"
        entries.append(f"### {path.stem}\n\n{about} The case is [{path.name}]({link}).\n\n{picture}")
    return "\n\n".join(entries)


def save(sheet: Sheet, name: str) -> None:
    """A palette makes a file a third of the size. The README's picture keeps all its colours."""
    cover = name == "island"
    image = Image.open(BytesIO(style.encode(sheet, "png", dpi=150 if cover else 100))).convert("RGB")
    if not cover:
        image = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=8)
    image.save(HERE / f"{name}.png", optimize=True)


def main(names: list[str]) -> None:
    drawings: dict[str, Callable[[], Sheet]] = {path.stem: partial(showcase, path) for path in OWN}
    drawings |= contests.FIGURES | designs.FIGURES | open_habitats.FIGURES | papers.FIGURES
    if unknown := set(names) - set(drawings):
        sys.exit(f"There is no image {', '.join(unknown)}. There are: {', '.join(drawings)}.")
    with matplotlib.rc_context(style.SETTINGS):
        for name in names or drawings:
            print(name, flush=True)
            save(drawings[name](), name)
    text = PAGE.read_text(encoding="utf-8")
    for name, write in {"cases": catalogue, **({} if names else papers.TABLES)}.items():
        before, mark, rest = text.partition(f"<!-- {name} -->")
        text = f"{before}{mark}\n\n{write()}\n\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
