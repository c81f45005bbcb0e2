"""Conversions between regions, edge arrays and masks."""
