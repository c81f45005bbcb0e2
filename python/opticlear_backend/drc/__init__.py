"""Design rule checks by KLayout, and the revalidation of what they report."""

from .revalidation import revalidate
from .verdict import check, check_merged, close_pairs, off_grid
from .violation import Kind, Violation

__all__ = ["Kind", "Violation", "check", "check_merged", "close_pairs", "off_grid", "revalidate"]
