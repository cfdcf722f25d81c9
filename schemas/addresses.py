"""Addresses on object storage, and the temporary folders that stand in for them."""

import re
import tempfile

_SCHEMES = "s3|gs|az"


def is_address(path: object) -> bool:
    return bool(re.match(rf"({_SCHEMES})://[^/:@]+(/|$)", str(path)))


def stand_in(address: str) -> tuple[tempfile.TemporaryDirectory[str], str]:
    """A new folder, and the place within it for an address."""
    scheme, _, rest = address.partition("://")
    return tempfile.TemporaryDirectory(prefix=f"dewitt-{scheme}-"), rest.strip("/")


def as_given(text: object) -> str:
    """With the address in place of any path in such a folder."""
    # A run on a disk needs no temporary folder, and looking for one can fail.
    folder = re.escape(tempfile.tempdir or "")
    return re.sub(rf"{folder}[/\\]dewitt-({_SCHEMES})-\w+[/\\]", r"\1://", str(text))
