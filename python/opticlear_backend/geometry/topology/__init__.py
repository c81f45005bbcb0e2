"""What a repair did to a layer's islands and holes, and to its edges."""

from .overlay import KINDS, Event, counts, events

__all__ = ["KINDS", "Event", "counts", "events"]
