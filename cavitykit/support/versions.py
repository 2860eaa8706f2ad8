"""The version of the package, and of the files that it writes."""

from cavitykit.support.messages import show

__version__ = "0.4.0"

FORMAT_VERSION = 4


def require_known_format(found: object, source: str) -> None:
    """Refuse a file whose ``format_version`` this release cannot read."""
    if found in range(1, FORMAT_VERSION + 1):
        return
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format_version {found}, newer than the {FORMAT_VERSION} that "
            f"cavitykit {__version__} reads. Upgrade cavitykit."
        )
    raise ValueError(
        f"{source} was not written by cavitykit: its format_version is {show(found)}. "
        "Check that it is the one you meant."
    )
