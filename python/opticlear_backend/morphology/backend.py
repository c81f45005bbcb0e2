"""What the rule-based engine asks of a device."""

from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from .bits import Bits

M = TypeVar("M", bound="Logical")


class Logical(Protocol):
    """A binary mask on some device, with the pixel-wise operators."""

    def __and__(self: M, other: M, /) -> M: ...
    def __or__(self: M, other: M, /) -> M: ...
    def __xor__(self: M, other: M, /) -> M: ...
    def __invert__(self: M, /) -> M: ...


class Backend(Protocol[M]):
    """Binary morphology on masks of type `M`. Every back end gives the same pixels.

    A disc of diameter K holds the offsets with dx² + dy² ≤ (K/2)². Offsets that fall outside the mask
    are ignored. No method changes its argument.
    """

    def load(self, bits: "Bits") -> M:
        """Move a mask to the device."""

    def store(self, mask: M) -> "Bits":
        """Fetch a mask from the device."""

    def erode(self, mask: M, diameter: float) -> M: ...

    def dilate(self, mask: M, diameter: float) -> M: ...

    def thin(self, mask: M, rounds: int) -> M:
        """Run `rounds` rounds of Guo and Hall's thinning, with void outside the mask."""

    def count(self, mask: M) -> int:
        """The number of set pixels."""
