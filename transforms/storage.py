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
# By scheme, each set of variables that is enough to sign a request. With no whole set, the library
# would ask the network who this machine is.
_CREDENTIALS = {
    "s3": (
        ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"),
        ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"),
        ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",),
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
    ),
    "gs": (
        ("GOOGLE_APPLICATION_CREDENTIALS",),
        ("GOOGLE_SERVICE_ACCOUNT",),
        ("GOOGLE_SERVICE_ACCOUNT_KEY",),
    ),
    "az": (
        ("AZURE_STORAGE_ACCOUNT_KEY",),
        ("AZURE_STORAGE_SAS_TOKEN",),
        ("AZURE_CLIENT_ID", "AZURE_TENANT_ID", "AZURE_CLIENT_SECRET"),
        ("AZURE_CLIENT_ID", "AZURE_TENANT_ID", "AZURE_FEDERATED_TOKEN_FILE"),
    ),
}
_OWN_IDENTITY = "DEWITT_MACHINE_IDENTITY"
_NEEDING_NONE = {
    "s3": {("AWS_SKIP_SIGNATURE", "true"), ("AWS_EC2_METADATA_DISABLED", "false")},
    "gs": {("GOOGLE_SKIP_SIGNATURE", "true")},
    "az": {("AZURE_SKIP_SIGNATURE", "true")},
}
# A server may be silent for this long, and a failed request is tried again for twice as long.
PATIENCE = timedelta(seconds=30)
# Nothing is heard while an object is sent or copied, which may go as slowly as this.
_BYTES_IN_THAT_TIME = 2**22
_FETCHING = Lock()
_VERSIONS: dict[Path, str] = {}


def _check_credentials(bucket: str, settings: dict[str, str]) -> None:
    scheme = bucket.partition(":")[0]
    choices = _CREDENTIALS[scheme]
    is_signed = any(all(map(settings.get, names)) for names in choices)
    needs_none = settings.items() & {*_NEEDING_NONE[scheme], (_OWN_IDENTITY, "true")}
    if not (is_signed or needs_none):
        raise InputError(
            f"{bucket}: set {' and '.join(choices[0])}. To use this machine's own role instead, "
            f"set {_OWN_IDENTITY} to true."
        )


@cache
def _store(bucket: str, environment: tuple[tuple[str, str], ...], silence: timedelta) -> Any:
    try:
        from obstore.store import from_url
    except ImportError:
        raise InputError(f"{bucket} needs the `storage` extra: pip install obstore") from None
    _check_credentials(bucket, dict(environment))
    is_plain = any(text.startswith("http://") for name, text in environment if "ENDPOINT" in name)
    options: Any = {"allow_http": is_plain, "timeout": "1h", "read_timeout": silence}
    backoff = {"init_backoff": PATIENCE / 60, "max_backoff": PATIENCE / 2, "base": 3}
    retries: Any = {"max_retries": 20, "retry_timeout": 2 * PATIENCE, "backoff": backoff}
    return from_url(bucket, client_options=options, retry_config=retries)


@contextmanager
def _request(address: str, size: int = 0) -> Iterator[tuple[Any, str]]:
    """The bucket and the key, for sending so many bytes. A missing object and a failed condition
    have their own errors."""
    scheme, _, bucket, key = (*address.split("/", 3), "")[:4]
    if key and {"", ".", ".."} & set(key.removesuffix("/").split("/")):
        raise InputError(f"{address}: an address cannot have //, /./ or /../ in it. Correct it.")
    prefixes = ("AWS_", "GOOGLE_", "AZURE_", _OWN_IDENTITY)
    environment = tuple(item for item in os.environ.items() if item[0].startswith(prefixes))
    # Powers of two keep the stores few.
    silence = PATIENCE * 2 ** (size // _BYTES_IN_THAT_TIME).bit_length()
    store = _store(f"{scheme}//{bucket}", environment, silence)
    from obstore import exceptions

    try:
        yield store, key
    except (exceptions.PreconditionError, exceptions.AlreadyExistsError):
        raise SupersededError(f"{address} was changed by another run. Run again.") from None
    except (exceptions.BaseError, OSError) as error:
        reason = re.sub(r"(?s)<\?xml.*?<Code>(\w+).*|\n.*", r"\1", str(error))
        if re.search("NoSuchBucket|ContainerNotFound", str(error)):
            raise InputError(
                f"{address}: there is no bucket {bucket}. Create it, or correct the address."
            ) from None
        if isinstance(error, FileNotFoundError) or getattr(error, "errno", None):
            raise
        raise StorageError(
            f"{address}: a request failed. Check the server and the credentials, and run again. "
            f"({reason})"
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
    size = content.stat().st_size if isinstance(content, Path) else len(content)
    with _request(address, size) as (store, key):
        # In parts, a killed upload would leave some that no listing shows.
        store.put(key, content, mode=replacing, use_multipart=size > 2**30)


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
        size = store.head(key)["size"]
    with _request(address, size) as (store, key):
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
