"""Addresses on object storage."""

import re
import tempfile

_SCHEMES = "s3|gs|az"


def is_address(path: object) -> bool:
    return bool(re.match(rf"({_SCHEMES})://[^/:@]+(/|$)", str(path)))


def as_given(text: object) -> str:
    """With the address in place of any path that stands in for one."""
    # A run on a disk needs no temporary folder, and looking for one can fail.
    folder = re.escape(tempfile.tempdir or "")
    return re.sub(rf"{folder}[/\\]dewitt-({_SCHEMES})-\w+[/\\]", r"\1://", str(text))
