"""Binary masks with 64 pixels in a word."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ..compiled import kernel

Mask = NDArray[np.bool_]  # [y, x]
Words = NDArray[np.uint64]

_WORDS_PER_THREAD = 20_000  # less work than this is done before another thread has started
_BAND = 256  # rows converted at a time, so that the temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Bits:
    """A mask, cut into upright strips of 64 pixels.

    Pixel (y, x) is bit `x % 64` of `words[x // 64, y]`, and the bits past `width` are 0. Each strip is
    contiguous, so the compiled loops run along y, where they are long and vectorize even on a small mask.
    """

    words: Words
    width: int

    @classmethod
    def zeros(cls, height: int, width: int) -> "Bits":
        return cls(np.zeros((-(-width // 64), height), np.uint64), width)

    @classmethod
    def pack(cls, mask: Mask, workers: int = 1) -> "Bits":
        bits = cls.zeros(*mask.shape)

        def pack_bands(part: int, parts: int) -> None:
            for y in range(part * _BAND, bits.height, parts * _BAND):
                octets = np.packbits(mask[y : y + _BAND], axis=1, bitorder="little")
                rows = np.zeros((len(octets), len(bits.words)), "<u8")
                rows.view(np.uint8)[:, : octets.shape[1]] = octets
                bits.words[:, y : y + _BAND] = rows.T

        bits.share(pack_bands, workers)
        return bits

    def unpack(self, workers: int = 1) -> Mask:
        mask = np.empty((self.height, self.width), np.bool_)

        def unpack_bands(part: int, parts: int) -> None:
            for y in range(part * _BAND, self.height, parts * _BAND):
                octets = np.ascontiguousarray(self.words[:, y : y + _BAND].T, "<u8").view(np.uint8)
                mask[y : y + _BAND] = np.unpackbits(octets, 1, self.width, "little").view(np.bool_)

        self.share(unpack_bands, workers)
        return mask

    @property
    def height(self) -> int:
        return self.words.shape[1]

    def count(self) -> int:
        return _count(self.words.ravel())

    def share(self, work: Callable[[int, int], object], workers: int) -> None:
        """Call `work(part, parts)` for each part, on as many threads as this mask can keep busy.

        These are plain threads around code that releases the GIL. Numba's own thread pool may not be
        entered from several threads at once, which the local repair would do.
        """
        parts = min(workers, self.words.size // _WORDS_PER_THREAD)
        if parts <= 1:
            work(0, 1)
            return
        with ThreadPoolExecutor(parts - 1) as pool:
            others = [pool.submit(work, part, parts) for part in range(1, parts)]
            work(0, parts)
            for other in others:
                other.result()

    def __and__(self, other: "Bits") -> "Bits":
        return Bits(self.words & other.words, self.width)

    def __or__(self, other: "Bits") -> "Bits":
        return Bits(self.words | other.words, self.width)

    def __xor__(self, other: "Bits") -> "Bits":
        return Bits(self.words ^ other.words, self.width)

    def __invert__(self) -> "Bits":
        words = ~self.words
        words[-1:] &= np.uint64((2**64 - 1) >> (-self.width % 64))
        return Bits(words, self.width)


@kernel
def _count(words: Words) -> int:
    total = 0
    for i in range(len(words)):
        word = words[i]
        word -= word >> uint64(1) & uint64(0x5555555555555555)
        word = (word & uint64(0x3333333333333333)) + (word >> uint64(2) & uint64(0x3333333333333333))
        word = word + (word >> uint64(4)) & uint64(0x0F0F0F0F0F0F0F0F)
        total += int(np.int64(word * uint64(0x0101010101010101) >> uint64(56)))
    return total
