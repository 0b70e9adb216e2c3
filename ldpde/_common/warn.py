"""Warnings that point at the user's line, however deep in the package they arise."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def is_ours(frame: FrameType) -> bool:
    """The frames of compiled modules name their source from the top of the repository."""
    return frame.f_code.co_filename.startswith((_PACKAGE, "ldpde/"))


def warn(text: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and is_ours(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, RuntimeWarning, stacklevel=level)
