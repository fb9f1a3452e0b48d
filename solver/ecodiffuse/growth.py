"""The growth laws, under the import path that programs with a law of their own use."""

from ecodiffuse.model.growth import (
    LAWS,
    Batch,
    Custom,
    Law,
    MacArthur,
    Monod,
    PearlVerhulst,
    Values,
    Verhulst,
)

__all__ = ["LAWS", "Batch", "Custom", "Law", "MacArthur", "Monod", "PearlVerhulst", "Values", "Verhulst"]
