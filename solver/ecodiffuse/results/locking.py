"""The lock that keeps two runs out of one directory."""

import os
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from ecodiffuse.errors import InputError


class DirectoryLock:
    """It is a lock on the directory itself, so a run that is killed leaves no lock behind."""

    def __init__(self, directory: Path) -> None:
        self.directory, self._descriptor = directory, -1
        self._created: list[Path] = []

    @property
    def refusal(self) -> InputError:
        return InputError(f"{self.directory}: another run is writing there. Choose another place with -o.")

    def acquire(self) -> None:
        """A new directory is made at once, since two runs may start together."""
        directory = self.directory.absolute()
        missing = list(takewhile(lambda folder: not folder.exists(), (directory, *directory.parents)))
        directory.mkdir(parents=True, exist_ok=True)
        with suppress(ImportError, OSError):  # not every system or shared disk has locks
            import fcntl

            self._descriptor = os.open(directory, os.O_RDONLY)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # A run that failed early may have removed the directory in the meantime.
                taken = not os.path.samestat(os.fstat(self._descriptor), directory.stat())
            except (BlockingIOError, FileNotFoundError):
                taken = True
            if taken:
                raise self.refusal
        self._created = missing

    def release(self) -> None:
        """The directories that were made for the lock go too, if nothing was written in them."""
        with suppress(OSError):
            while self._created:
                self._created.pop(0).rmdir()
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor, self._created = -1, []
