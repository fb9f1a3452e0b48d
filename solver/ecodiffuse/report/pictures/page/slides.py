"""The maps at each position of the slider."""

from ecodiffuse.report.pictures.maps import Series
from ecodiffuse.report.pictures.numerals import setting
from ecodiffuse.report.pictures.page.panels import Panels
from ecodiffuse.report.pictures.page.plate import Plate
from ecodiffuse.report.pictures.style import spread

MOST_BYTES = 2_500_000


class Slides:
    def __init__(self, atlas: list[Series]) -> None:
        self.atlas, panels = atlas, Panels(atlas[0].chart, atlas[0].maps(0), atlas[0].abreast)
        self.shared, self.remark = panels.shared(), atlas[0].chart.remark
        self._drawn: list[dict[int, list[str]]] = []
        for series in atlas:
            constant = () if series.capacity_changes else ("K",)
            fixed = [panels.draw(shown) for shown in series.maps(0) if shown.name in constant]
            drawn = {
                frame: fixed
                + [panels.draw(shown) for shown in series.maps(frame) if shown.name not in constant]
                for frame in range(len(series.times))
            }
            # A speckled habitat compresses badly, and gets fewer frames.
            size = sum(map(len, {panel for maps in drawn.values() for panel in maps}))
            count = max(2, len(drawn) * MOST_BYTES // (size * len(atlas)))
            self._drawn.append({frame: drawn[frame] for frame in spread(len(drawn), count).tolist()})

    def data(self, plate: Plate | None) -> dict[str, object]:
        """What report.js needs for the slider. A panel that several frames share is listed once."""
        panels: dict[str, int] = {}
        members = []
        for series, drawn in zip(self.atlas, self._drawn, strict=True):
            frames = [
                {
                    "moment": series.moment(frame),
                    "total": series.caption(frame),
                    "cursor": plate.cursor(series.times[frame]) if plate else {},
                    "panels": [panels.setdefault(panel, len(panels)) for panel in maps],
                }
                for frame, maps in drawn.items()
            ]
            members.append({"label": setting(series.member.parameters), "frames": frames})
        telling = self.atlas[0].telling
        start = sum(frame < telling for frame in self._drawn[0])
        return {"members": members, "panels": list(panels), "start": start}
