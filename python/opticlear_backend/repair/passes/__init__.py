"""Cures that work on a whole outline at once, before any window is cut."""
