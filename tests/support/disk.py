"""A disk that fails on request, through tests/faults/faulty_disk.cpp."""

import contextlib

from .lab import BUILD, wait_for


def faulty_disk(lab):
    """The environment for a server whose disk the lab's folder controls."""
    library = BUILD / "lib" / "test" / "libfaulty-disk.so"
    return {"LD_PRELOAD": str(library), "FAULTY_DISK": str(lab.folder)}


@contextlib.contextmanager
def disk_fault(lab, kind):
    """`kind` is full, sync, stall or truncate."""
    (lab.folder / kind).touch()
    try:
        yield
    finally:
        (lab.folder / kind).unlink()


@contextlib.contextmanager
def stalled_sync(lab, start):
    """Calls `start`, and holds up the sync that follows."""
    syncs = lab.folder / "syncs"
    before = syncs.stat().st_size
    with disk_fault(lab, "stall"):
        start()
        wait_for(lambda: syncs.stat().st_size > before)
        yield
