"""report.html, and what a notebook shows."""

from ecodiffuse.report.pictures.page.assembly import excerpt, report
from ecodiffuse.report.pictures.page.plate import Plate
from ecodiffuse.report.pictures.page.slides import Slides

__all__ = ["Plate", "Slides", "excerpt", "report"]
