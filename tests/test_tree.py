"""The backend's folders stay small enough to take in."""

from collections import Counter
from pathlib import Path

import opticlear_backend


def test_no_folder_has_over_15_modules():
    sizes = Counter(path.parent for path in Path(opticlear_backend.__file__).parent.rglob("*.py"))
    assert len(sizes) > 20 and {folder.name: size for folder, size in sizes.items() if size > 15} == {}
