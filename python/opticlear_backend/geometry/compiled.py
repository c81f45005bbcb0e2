"""Moved."""

from ..compiled import hot, kernel, tiny

__all__ = ["hot", "kernel", "tiny"]
