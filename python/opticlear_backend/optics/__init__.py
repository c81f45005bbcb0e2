"""Legalizing with the light in view. The work starts in `run`, which is slow to import."""

from .goals import Field, Goal, KeepOptics, Objective, PortSpot, Sensitivity
from .report.record import OpticsReport

__all__ = ["Field", "Goal", "KeepOptics", "Objective", "OpticsReport", "PortSpot", "Sensitivity"]
