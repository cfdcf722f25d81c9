"""Object storage. The rest of dewitt reads files, so an object is fetched when it is first read."""

import atexit
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

from dewitt.schemas.addresses import is_address
from dewitt.schemas.errors import InputError, MissingInputError, StorageError, SupersededError
from dewitt.transforms.temporary import stand_in

# A stub is a small file that stands for an object, and holds this and its address.
_STUB, _LONGEST_STUB = b"dewitt stub ", 2048
# With none of these, the library would ask the network who this machine is.
_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
_FETCHING = Lock()
_VERSIONS: dict[Path, str] = {}


@cache
def _bucket(address: str, environment: tuple[tuple[str, str], ...]) -> Any:
    try:
        from obstore.store import from_url
    except ImportError:
        raise InputError(f"{address} needs the `storage` extra: pip install obstore") from None
    settings = dict(environment)
    is_named = (
        settings.keys() & _CREDENTIALS or settings.get("AWS_EC2_METADATA_DISABLED") == "false"
    )
    if address.startswith("s3:") and not is_named:
        raise InputError(
            f"{address}: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. To use this machine's "
            "own role instead, set AWS_EC2_METADATA_DISABLED to false."
        )
    plain = any(text.startswith("http://") for name, text in environment if "ENDPOINT" in name)
    retries: Any = {"max_retries": 4, "retry_timeout": timedelta(minutes=3)}
    return from_url(
        address, client_options={"allow_http": plain, "timeout": "1h"}, retry_config=retries
    )


@contextmanager
def _request(address: str) -> Iterator[tuple[Any, str]]:
    """The bucket and the key. A missing object and a failed condition have their own errors."""
    scheme, _, bucket, key = (*address.split("/", 3), "")[:4]
    store = _bucket(
        f"{scheme}//{bucket}", tuple(s for s in os.environ.items() if s[0].startswith("AWS_"))
    )
    from obstore import exceptions

    try:
        yield store, key
    except (exceptions.PreconditionError, exceptions.AlreadyExistsError):
        raise SupersededError(f"{address} was changed by another run. Run again.") from None
    except (exceptions.BaseError, OSError) as error:
        if isinstance(error, FileNotFoundError) or getattr(error, "errno", None):
            raise
        reason = re.sub(r"(?s)<\?xml.*<Code>(\w+).*|\n.*", r"\1", str(error))
        raise StorageError(
            f"{address}: a request failed. Check the AWS_ variables, and run again. ({reason})"
        ) from None


def read(address: str) -> tuple[bytes, dict[str, Any]]:
    """An object's content and its version, on which `write` can insist."""
    with _request(address) as (store, key):
        found = store.get(key)
        version = {name: found.meta[name] for name in ("e_tag", "version") if found.meta[name]}
        return bytes(found.bytes()), version


def write(
    address: str, content: bytes | Path, replacing: dict[str, Any] | str = "overwrite"
) -> None:
    """`replacing` may be a version, or `create` if there must be no such object yet."""
    with _request(address) as (store, key):
        # In parts, a killed upload would leave some that no listing shows.
        large = isinstance(content, Path) and content.stat().st_size > 2**30
        store.put(key, content, mode=replacing, use_multipart=large)


def download(address: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        _request(address) as (store, key),
        (partial := path.with_name(f".{path.name}.partial")).open("wb") as stream,
    ):
        stream.writelines(store.get(key))
    partial.replace(path)


def copy(address: str, target: str) -> None:
    """Within a bucket."""
    with _request(address) as (store, key):
        store.copy(key, target.split("/", 3)[3])


def delete(folder: str, names: Sequence[str]) -> None:
    with _request(folder) as (store, prefix):
        if names:
            store.delete([f"{prefix}/{name}".lstrip("/") for name in names])


def names_in(folder: str) -> list[str]:
    with _request(folder) as (store, prefix):
        found = store.list(prefix or None).collect()
        return sorted(entry["path"].removeprefix(prefix).lstrip("/") for entry in found)


def write_stub(path: Path, address: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(_STUB + address.encode())


def stub_address(path: Path) -> str | None:
    if path.stat().st_size > _LONGEST_STUB or not (content := path.read_bytes()).startswith(_STUB):
        return None
    return content.removeprefix(_STUB).decode()


def fetched(path: Path) -> Path:
    """The same path, which is then no stub."""
    with _FETCHING:
        if address := stub_address(path):
            try:
                download(address, path)
            except FileNotFoundError:
                raise SupersededError(
                    f"{address} is missing. If no run has just replaced it, restore it."
                ) from None
    return path


@cache
def _inputs(bucket: str) -> Path:
    until_exit = ExitStack()
    atexit.register(until_exit.close)
    return until_exit.enter_context(stand_in(bucket))


def located(folder: Path, name: str) -> Path:
    """The file that a setting means. An object is fetched whenever it has changed."""
    if not is_address(name):
        return folder / name
    with _request(name) as (store, key):
        path = _inputs(name.removesuffix(key)) / key
        try:
            if _VERSIONS.get(path) != (version := store.head(key)["e_tag"]):
                download(name, path)
        except FileNotFoundError:
            raise MissingInputError(f"{name}: no such object. Check the address.") from None
    _VERSIONS[path] = version
    return path


def matching(pattern: str) -> list[str]:
    """The addresses that a pattern with `*`, `**` or `?` matches."""
    folder = re.split("[*?]", pattern)[0].rpartition("/")[0]
    wanted = pattern.removeprefix(f"{folder}/")
    if not re.search("[*?]", wanted):
        return [pattern]
    wildcards = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    parts = (wildcards.get(part) or re.escape(part) for part in re.split(r"(\*\*/?|[*?])", wanted))
    form = re.compile("".join(parts))
    return [f"{folder}/{name}" for name in names_in(folder) if form.fullmatch(name)]
