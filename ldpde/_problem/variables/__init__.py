"""Variables: their bounds and kinds, and the coordinates in which they are searched."""

from ldpde._old_names import moved_attribute


def __getattr__(name: str) -> object:
    """Older pickles name a module that stood here."""
    return moved_attribute(__name__, name)
