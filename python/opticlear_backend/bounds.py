"""How large an input may be. Each limit is checked before the memory that it guards is taken."""

import klayout.db as db

from .errors import InputError

MAX_LAYOUT_BYTES = 8 * 2**30  # after unpacking
MAX_NESTING = 500
MAX_SHAPES = 20_000_000  # stored in a file, and on one layer once flattened
MAX_FLAT_VERTICES = 100_000_000
MAX_COORDINATE = 2**31 - 2**20  # KLayout's 32 bits, less room to work in
MAX_ARRAY_CELLS = 100_000_000
MAX_ARRAY_CROSSINGS = 20_000_000  # neighbours on either side of the threshold
MAX_TEXT_ARRAY_BYTES = 2**30
MAX_RULE_FILE_BYTES = 2**20
MAX_MASK_PIXELS = 2**30
MAX_KERNEL_PIXELS = 2001


def check_extent(box: db.Box) -> None:
    """Refuse shapes whose coordinates, or the differences of those, would overflow in KLayout."""
    extents = -box.left, -box.bottom, box.right, box.top, box.right - box.left, box.top - box.bottom
    if not box.empty() and max(extents) > MAX_COORDINATE:
        raise InputError(
            f"The shapes lie in the box {box}, in database units. For 32-bit coordinates, it must stay "
            f"within {MAX_COORDINATE:,} of the origin and be no larger than that. Move the far shapes closer."
        )


def check_mask(width: int, height: int, kernel: float) -> None:
    """Refuse a mask, or a kernel for it, that is too large. All three are in pixels."""
    if kernel > MAX_KERNEL_PIXELS:
        raise InputError(
            f"The rules need a kernel of {kernel:,.0f} pixels, and the limit is {MAX_KERNEL_PIXELS:,}. "
            "Check that the rules are in nm, or give a larger --pixel."
        )
    if width * height > MAX_MASK_PIXELS:
        raise InputError(
            f"The mask would be {width:,} × {height:,} pixels, and the limit is {MAX_MASK_PIXELS:,} in all. "
            "Leave out --paper, choose a part with --cell or --region, or give a larger --pixel."
        )
