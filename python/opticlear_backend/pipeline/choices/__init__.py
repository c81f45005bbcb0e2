"""Areas and cures that were chosen in KLayout: their file, and how each step is taken."""

from .steps import legalize_as_chosen, with_kept_spots

__all__ = ["legalize_as_chosen", "with_kept_spots"]
