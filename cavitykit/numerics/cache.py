"""Where compiled kernels are kept, and the digests in the names of their files."""

import hashlib
import os
from pathlib import Path

#: The folder inside the package, which ``python -m cavitykit.precompile`` fills for all users.
INSTALLED = Path(__file__).with_name("__pycache__")


def folders() -> list[Path]:
    """Where kernels are looked for. They are written to the first that allows it."""
    chosen = [Path(path, "cavitykit") for path in [os.environ.get("NUMBA_CACHE_DIR")] if path]
    home = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME")
    home = home or os.path.expanduser("~/.cache")
    return [*chosen, INSTALLED, *([Path(home, "cavitykit")] if os.path.isabs(home) else [])]


def digest(text: str) -> str:
    """Sixteen hexadecimal digits that stand for a text in the name of a file."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]
