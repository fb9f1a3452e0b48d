"""This module takes numbers out of text or bytes, many at a time."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError

FORTRAN = bytes.maketrans(b"Dd", b"ee")  # it writes 1e0 as 1D0


def cut_short(where: str) -> InputError:
    return InputError(f"the file is cut short, or a count is wrong, in {where}. Copy or export it again.")


def unfinished(text: bytes) -> tuple[str, ...]:
    """Warn of a last line without its break. In a format without an end mark, it may have been cut."""
    if not text[-1:].isdigit() or b"\0" in text[-4096:]:
        return ()
    return (
        "The mesh file stops in the middle of a line, and may be cut short. "
        "If it is whole, end it with a line break.",
    )


def content(path: Path) -> bytes:
    return path.read_bytes().removeprefix(b"\xef\xbb\xbf")


def decoded(name: bytes) -> str:
    with suppress(UnicodeError):
        return name.decode()
    return name.decode("cp1252", "replace")


def numbers(text: bytes, where: str, kind: type = float) -> np.ndarray:
    """Return all the numbers in a text that holds nothing else."""
    if not text or text.isspace():
        return np.empty(0, kind)
    with warnings.catch_warnings(action="error"):  # older NumPy only warns of what it cannot parse
        with suppress(ValueError, DeprecationWarning):
            return np.fromstring(text, kind, sep=" ")
        with suppress(ValueError, DeprecationWarning):
            return np.fromstring(text.translate(FORTRAN), kind, sep=" ")
    for word in text.split():
        try:
            kind(word)
        except ValueError:
            break
    expected = "a whole number" if kind is int else "a number"
    raise InputError(f"{decoded(word[:30])!r} in {where} is not {expected}. Export the mesh again.")


def whole(values: np.ndarray, where: str) -> Ints:
    with np.errstate(invalid="ignore"):
        rounded = values.astype(np.int64, copy=False)
    if values.dtype.kind == "f" and (rounded != values).any():
        raise InputError(
            f"{values[rounded != values][0]} in {where} is not a whole number. Export the mesh again."
        )
    return rounded


@dataclass
class Stream:
    """A stream gives the numbers of a text and those of a binary file in the same way."""

    values: np.ndarray
    where: str
    endian: str = "<"
    at: int = 0

    @property
    def binary(self) -> bool:
        return self.values.dtype == np.uint8

    def width(self, kind: DTypeLike) -> int:
        return np.dtype(kind).itemsize if self.binary else 1

    def rows(self, count: int, width: int) -> np.ndarray:
        start, self.at = self.at, self.at + int(count) * int(width)
        if not start <= self.at <= len(self.values):
            raise cut_short(self.where)
        return self.values[start : self.at].reshape(count, width)

    def convert(self, raw: np.ndarray, kind: str) -> np.ndarray:
        """Convert columns of `rows` to int64 or float64."""
        if self.binary:
            raw = raw.view(self.endian + kind)
        with np.errstate(invalid="ignore"):
            return raw.astype(float, copy=False) if kind[0] == "f" else whole(raw, self.where)

    def table(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Take `count` records, each with so many numbers of each kind in turn."""
        edges = np.cumsum([0, *(self.width(kind) * n for kind, n in columns)])
        raw = self.rows(count, edges[-1])
        return [self.convert(raw[:, edges[k] : edges[k + 1]], kind) for k, (kind, _) in enumerate(columns)]

    def take(self, count: int, kind: str) -> np.ndarray:
        return self.table(count, (kind, 1))[0][:, 0]

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def finish(self) -> None:
        if not self.binary and self.at < len(self.values):
            raise InputError(f"there is more in {self.where} than its count says. Export the mesh again.")

    def records[K: Hashable](
        self, count: int | None, describe: Callable[[int], tuple[K, int, list[int]]]
    ) -> dict[K, tuple[np.ndarray, Ints]]:
        """Take `count` records of several lengths, or all if it is None. Return each kind with its rows.

        `describe(at)` gives the kind and width of the record at `at`, and the offsets that decided them.
        Like records come in runs, so each run is found by looking ever further ahead.
        """
        runs: dict[K, list[tuple[np.ndarray, int]]] = defaultdict(list)
        row, ahead, previous = 0, 1, None
        while self.at < len(self.values) if count is None else row < count:
            try:
                kind, width, deciding = describe(self.at)
            except IndexError:
                raise cut_short(self.where) from None
            if width <= 0:
                raise cut_short(self.where)
            ahead = 8 * ahead if kind == previous else 1
            ahead = max(1, min(ahead, (len(self.values) - self.at) // width, (count or 2**62) - row))
            run = self.rows(ahead, width)
            if ahead > 1 and (differs := (run[:, deciding] != run[0, deciding]).any(axis=1)).any():
                run = run[: differs.argmax()]
                self.at -= (ahead - len(run)) * width
            runs[kind].append((run, row))
            row, previous = row + len(run), kind
        return {
            kind: (
                np.concatenate([run for run, _ in parts]),
                ranges(np.array([first for _, first in parts]), np.array([len(run) for run, _ in parts])),
            )
            for kind, parts in runs.items()
        }


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Lay ranges of whole numbers end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
