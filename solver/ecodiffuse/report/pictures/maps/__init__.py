"""Maps of the fields, of the kind that suits the habitat."""

from ecodiffuse.report.pictures.maps.atlas import survey
from ecodiffuse.report.pictures.maps.drawing import draw_map, figure, openings_figure
from ecodiffuse.report.pictures.maps.series import Series
from ecodiffuse.report.pictures.maps.shift import shift_figure

__all__ = ["Series", "draw_map", "figure", "openings_figure", "shift_figure", "survey"]
