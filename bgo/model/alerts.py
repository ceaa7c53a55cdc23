"""Our warnings, which point at the user's own line, and a way to hide those of others."""

import sys
import threading
import warnings
from types import FrameType
from typing import cast

# SciPy's `minimize` stands between the user and us when we are its `method`.
_PASSED_OVER = ("bgo.", "contextlib", "scipy.optimize.")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_PASSED_OVER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class _Depth(threading.local):
    hushes = 0


_DEPTH = _Depth()


class _InHushedThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _DEPTH.hushes > 0


class _Hushed(Warning, metaclass=_InHushedThread):
    """As the category of a filter, this matches every warning of a hushed thread."""


_FILTER = ("ignore", None, _Hushed, None, 0)


class Hush:
    """A context in which this thread's warnings are ignored.

    `warnings.catch_warnings` would silence other threads too, and two that overlap in time can
    leave the filters changed for good.
    """

    __slots__ = ("_filters",)

    def __enter__(self) -> None:
        self._filters = cast(list[object], warnings.filters)
        self._filters.insert(0, _FILTER)
        _DEPTH.hushes += 1

    def __exit__(self, *raised: object) -> None:
        _DEPTH.hushes -= 1
        try:
            self._filters.remove(_FILTER)
        except ValueError:  # the code within has reset the filters
            return
