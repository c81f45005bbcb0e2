"""Cut polygons into the form that files can hold, without moving the outline."""

from .pieces import MAX_VERTICES, writable

__all__ = ["MAX_VERTICES", "writable"]
