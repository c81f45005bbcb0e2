"""The Triton kernels. `triton_launch` runs them.

Each program owns one tile of ROWS × COLUMNS pixels, whose rows are contiguous, so every load is coalesced
and neighbouring offsets hit the same cache lines. Addresses are computed in 64 bits. No argument is
specialized on, so one compiled kernel serves every image size and every structuring element.

Gray-level kernels follow the rule for ties and borders that `gray` states.
"""

import inspect
from collections.abc import Callable
from typing import Any

import triton
import triton.language as tl


def _kernel(function: Callable[..., None]) -> Any:
    parameters = inspect.signature(function).parameters.values()
    return triton.jit(do_not_specialize=[p.name for p in parameters if p.annotation is not tl.constexpr])(
        function
    )


@triton.jit
def _tile(height: tl.tensor, width: tl.tensor, ROWS: tl.constexpr, COLUMNS: tl.constexpr) -> tuple:
    """This program's top row and left column, its rows and columns, and the address of each pixel."""
    across, down = (width - 1) // COLUMNS + 1, (height - 1) // ROWS + 1
    program = tl.program_id(0)
    top, left = program // across % down * ROWS, program % across * COLUMNS
    y, x = top + tl.arange(0, ROWS)[:, None], left + tl.arange(0, COLUMNS)[None, :]
    plane = (program // across // down).to(tl.int64)
    return top, left, y, x, (plane * height + y) * width + x


@triton.jit
def _scan(
    pixels: tl.tensor,
    chords: tl.tensor,
    weights: tl.tensor,
    count: tl.tensor,
    y: tl.tensor,
    x: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    LARGEST: tl.constexpr,
    WEIGHTED: tl.constexpr,
    BORDER: tl.constexpr,
) -> tuple:
    """Reduce over the active offsets in raster order. Away from the BORDER no load needs a mask."""
    best = tl.full(pixels.shape, float("-inf") if LARGEST else float("inf"), pixels.dtype.element_ty)
    won = tl.full(pixels.shape, -1 if BORDER else 0, tl.int32)
    for chord in range(count):
        dy, dx = tl.load(chords + 4 * chord), tl.load(chords + 4 * chord + 1)
        length, first = tl.load(chords + 4 * chord + 2), tl.load(chords + 4 * chord + 3)
        start = pixels + (dy.to(tl.int64) * width + dx)
        row_inside = (y + dy >= 0) & (y + dy < height)
        lowest, highest = -dx - x, width - dx - x  # the steps that stay inside the row
        for step in range(length):
            if BORDER:
                inside = row_inside & ((lowest <= step) & (highest > step))
                value = tl.load(start + step, mask=inside, other=0)
            else:
                value = tl.load(start + step)
            if WEIGHTED:
                value += tl.load(weights + first + step)
            holds = value <= best if LARGEST else value >= best
            better = ~holds & (best == best)  # NaN wins, and is never replaced
            if BORDER:
                better = inside & (better | (won < 0))
            best = tl.where(better, value, best)
            won = tl.where(better, first + step, won)
    return best, won


@_kernel
def select(
    image: tl.tensor,
    chords: tl.tensor,
    weights: tl.tensor,
    out: tl.tensor,
    winners: tl.tensor,
    count: tl.tensor,
    radius: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    LARGEST: tl.constexpr,
    WEIGHTED: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """The smallest or LARGEST of `image[p + offset] + weight`, and its index, in one pass."""
    top, left, y, x, address = _tile(height, width, ROWS, COLUMNS)
    if (top < radius) | (left < radius) | (top + ROWS + radius > height) | (left + COLUMNS + radius > width):
        best, won = _scan(
            image + address, chords, weights, count, y, x, height, width, LARGEST, WEIGHTED, True
        )
    else:
        best, won = _scan(
            image + address, chords, weights, count, y, x, height, width, LARGEST, WEIGHTED, False
        )
    tl.store(out + address, best, mask=(y < height) & (x < width))
    tl.store(winners + address, won, mask=(y < height) & (x < width))


@_kernel
def scatter(
    gradient: tl.tensor,
    winners: tl.tensor,
    offsets: tl.tensor,
    out: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """The backward pass in O(1): each pixel adds its gradient to its winner, in no fixed order."""
    _, _, y, x, address = _tile(height, width, ROWS, COLUMNS)
    won = tl.load(winners + address, mask=(y < height) & (x < width), other=-1)
    value = tl.load(gradient + address, mask=won >= 0, other=0)
    dy = tl.load(offsets + 2 * won, mask=won >= 0, other=0)
    dx = tl.load(offsets + 2 * won + 1, mask=won >= 0, other=0)
    tl.atomic_add(out + address + dy.to(tl.int64) * width + dx, value, mask=value != 0, sem="relaxed")


@_kernel
def gather(
    gradient: tl.tensor,
    winners: tl.tensor,
    chords: tl.tensor,
    out: tl.tensor,
    count: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """The backward pass in a fixed order: each pixel asks all that could have chosen it."""
    _, _, y, x, address = _tile(height, width, ROWS, COLUMNS)
    total = tl.full(address.shape, 0, gradient.dtype.element_ty)
    for chord in range(count):
        dy, dx = tl.load(chords + 4 * chord), tl.load(chords + 4 * chord + 1)
        length, first = tl.load(chords + 4 * chord + 2), tl.load(chords + 4 * chord + 3)
        start = address - (dy.to(tl.int64) * width + dx)
        row_inside = (y - dy >= 0) & (y - dy < height)
        lowest, highest = x - dx - width, x - dx
        for step in range(length):
            inside = row_inside & ((lowest < step) & (highest >= step))
            source = start - step
            chosen = tl.load(winners + source, mask=inside, other=-1) == first + step
            total += tl.load(gradient + source, mask=chosen, other=0)
    tl.store(out + address, total, mask=(y < height) & (x < width))


@_kernel
def row_distance(
    mask: tl.tensor,
    out: tl.tensor,
    sought: tl.tensor,
    radius: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """How far along its row each pixel is from one that equals `sought`, up to `radius` + 1."""
    _, _, y, x, address = _tile(height, width, ROWS, COLUMNS)
    nearest = tl.full(address.shape, 1, tl.int32) + radius
    for dx in range(-radius, radius + 1):
        pixel = tl.load(mask + address + dx, mask=(y < height) & (x + dx >= 0) & (x + dx < width), other=2)
        nearest = tl.where(pixel == sought, tl.minimum(nearest, tl.maximum(dx, -dx)), nearest)
    tl.store(out + address, nearest.to(tl.int16), mask=(y < height) & (x < width))


@_kernel
def within_disc(
    distances: tl.tensor,
    chords: tl.tensor,
    out: tl.tensor,
    sought: tl.tensor,
    count: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """`sought` where one of a disc's chords reaches such a pixel by `row_distance`, else its opposite."""
    _, _, y, x, address = _tile(height, width, ROWS, COLUMNS)
    found = tl.full(address.shape, 0, tl.int1)
    for chord in range(count):
        dy, dx = tl.load(chords + 4 * chord), tl.load(chords + 4 * chord + 1)
        inside = (y + dy >= 0) & (y + dy < height) & (x < width)
        found |= tl.load(distances + address + dy.to(tl.int64) * width, mask=inside, other=32767) <= -dx
    tl.store(out + address, tl.where(found, sought, 1 - sought).to(tl.uint8), mask=(y < height) & (x < width))


@_kernel
def peel(
    mask: tl.tensor,
    out: tl.tensor,
    second: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """The first or the `second` pass of a round of Guo and Hall's thinning."""
    _, _, y, x, address = _tile(height, width, ROWS, COLUMNS)
    pixels = mask + address
    upper, middle, lower = (y > 0) & (y < height), y < height, y + 1 < height
    left, centre, right = (x > 0) & (x < width), x < width, x + 1 < width
    here = tl.load(pixels, mask=middle & centre, other=0)
    nw = tl.load(pixels - width - 1, mask=upper & left, other=0)
    n = tl.load(pixels - width, mask=upper & centre, other=0)
    ne = tl.load(pixels - width + 1, mask=upper & right, other=0)
    w = tl.load(pixels - 1, mask=middle & left, other=0)
    e = tl.load(pixels + 1, mask=middle & right, other=0)
    sw = tl.load(pixels + width - 1, mask=lower & left, other=0)
    s = tl.load(pixels + width, mask=lower & centre, other=0)
    se = tl.load(pixels + width + 1, mask=lower & right, other=0)

    pieces = ((ne | n) & ~e) + ((nw | w) & ~n) + ((sw | s) & ~w) + ((se | e) & ~s)
    pairs = tl.minimum((e | ne) + (n | nw) + (w | sw) + (s | se), (ne | n) + (nw | w) + (sw | s) + (se | e))
    sheltered = tl.where(second != 0, (sw | s | ~nw) & w, (ne | n | ~se) & e)
    gone = (pieces == 1) & (pairs >= 2) & (pairs <= 3) & (sheltered == 0)
    tl.store(out + address, tl.where(gone, 0, here).to(tl.uint8), mask=middle & centre)
