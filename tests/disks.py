"""A stand-in for a full disk, which needs no root."""

import resource
from contextlib import contextmanager


@contextmanager
def full_disk(room):
    """Within the block, no file of this process or of its children can grow beyond `room` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
