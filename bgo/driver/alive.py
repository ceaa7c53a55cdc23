"""The alive file, whose removal stops a run.

Runs in one folder share the file. Each holds a shared lock on it, so the last to finish can tell
that it is the last and tidy up. Each also remembers which file it opened, so a later run that
creates the name anew cannot hide a removal. Windows has neither, and there the file stays.
"""

import os
import sys
import weakref
from contextlib import suppress

if sys.platform != "win32":
    import fcntl

NOTICE = b"Remove this file to stop the bgo runs that watch it.\n"


class AliveFile:
    def __init__(self, path: str) -> None:
        self.path = os.path.abspath(path)
        while True:  # another run may tidy the file away between any two of these calls
            try:
                handle = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
                os.write(handle, NOTICE)
            except FileExistsError:
                handle = os.open(self.path, os.O_RDONLY | os.O_CREAT, 0o666)
            self._identity = os.fstat(handle)
            if sys.platform != "win32":
                fcntl.flock(handle, fcntl.LOCK_SH)
            if not self.removed():
                break
            os.close(handle)
        self.release = weakref.finalize(self, _release, handle, self.path)
        if sys.platform == "win32":  # an open file could not be removed
            self.release()

    def removed(self) -> bool:
        try:
            return not os.path.samestat(os.stat(self.path), self._identity)
        except FileNotFoundError:
            return True


def _release(handle: int, path: str) -> None:
    if sys.platform != "win32":
        with suppress(OSError):  # another run holds the lock, or the file has gone
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            ours = os.pread(handle, len(NOTICE) + 1, 0) == NOTICE
            if ours and os.path.samestat(os.stat(path), os.fstat(handle)):
                os.unlink(path)
    os.close(handle)
