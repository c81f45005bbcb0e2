"""The engines, which turn a mask into one that opening and closing leave alone. They know only pixels.

Numba and torch are imported when an engine first runs.
"""
