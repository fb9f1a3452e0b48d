"""A figure as a picture for the page."""

from matplotlib.figure import Figure

from ecodiffuse.report.pictures.page.markup import inline
from ecodiffuse.report.pictures.style import encode


class Plate:
    def __init__(self, figure: Figure) -> None:
        self.figure, self.png = figure, encode(figure, "png")
        self.source, self.width = inline(self.png), round(100 * figure.get_figwidth())

    def cursor(self, x: float) -> dict[str, str]:
        """The style of a line through the axes at x."""
        axes = self.figure.axes[0]
        across, _ = (axes.get_xaxis_transform() - self.figure.transFigure).transform((x, 0))
        top, bottom = axes.get_position().y1, min(a.get_position().y0 for a in self.figure.axes)
        return {"left": f"{across:.2%}", "top": f"{1 - top:.2%}", "bottom": f"{bottom:.2%}"}
