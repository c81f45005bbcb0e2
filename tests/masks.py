"""Running an engine on a plain mask."""

from opticlear_backend.engines.diff.engine import EngineResult
from opticlear_backend.engines.draft import run_packed
from opticlear_backend.morphology.bits import Bits


def run_engine(mask, width, space, options):
    bits, residual = run_packed(Bits.pack(mask), width, space, options)
    return EngineResult(bits.unpack(), residual)
