"""Growth laws: the rate F, its root K and its slope, on plain arrays."""

from ecodiffuse.model.growth.consumers import Batch, MacArthur
from ecodiffuse.model.growth.custom import Custom
from ecodiffuse.model.growth.laws import Law, Monod, PearlVerhulst, Values, Verhulst

LAWS: dict[str, type[Law]] = {
    law.name: law for law in (Verhulst, PearlVerhulst, Monod, Custom, MacArthur, Batch)
} | {"logistic": PearlVerhulst}

__all__ = ["LAWS", "Batch", "Custom", "Law", "MacArthur", "Monod", "PearlVerhulst", "Values", "Verhulst"]
