"""Repair one period of an endless tiling, by repairs of flat parts of that tiling."""
