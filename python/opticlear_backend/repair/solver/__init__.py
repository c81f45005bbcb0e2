"""Solving one window: its conflicts, their candidate shapes, and the polish."""
