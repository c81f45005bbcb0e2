"""How geometry code is compiled."""

from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy")
"""For functions that Python calls, from any thread."""

hot = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True)
"""For inner loops that only compiled code calls. They cannot allocate, and skip reference counting."""

tiny = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True, forceinline=True)
"""Like `hot`, and always inlined."""
