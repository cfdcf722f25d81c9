"""Reading the configuration file, and finding the files that it names."""

import glob
import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dewitt.schemas.addresses import is_address
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError, MissingInputError
from dewitt.schemas.policy_settings import Reading
from dewitt.schemas.settings import nearest
from dewitt.transforms import storage

from .files.opening import MAX_TABLE_BYTES, encoding_of, line_blocks

_PATHS = ("table", "curve", "history", "deaths", "exposures", "paths")
# The sections whose entries have names of the user's choosing.
_NAMED = ("bases", "inflation", "increases", "tranches")


def read_config(path: Path) -> Config:
    if not path.is_file():
        raise InputError(f"{path}: no such configuration file. `dewitt init DIR` writes one.")
    text = b"".join(line_blocks(path, encoding_of(path, MAX_TABLE_BYTES), MAX_TABLE_BYTES)).decode()
    try:
        return Config.model_validate(tomllib.loads(_with_plain_spaces(text)), context="file")
    except tomllib.TOMLDecodeError as error:
        hint = " In a Windows path, use / for \\." if "\\" in text else ""
        if re.match("Cannot (overwrite|mutate|declare|redefine)", str(error)):
            hint = (
                " That key is given higher up too. Keep one line for it, and put any new part "
                "inside its { } or [ ]."
            )
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply. Remove some.") from None
    except ValidationError as error:
        raise explained(error, Config, f"{path}: ") from None


def _with_plain_spaces(text: str) -> str:
    """Text copied from a page or a document has spaces that TOML does not know, outside quotes."""
    quoted_or_space = r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|[^\S\t\r\n]|\u200b"""
    return re.sub(quoted_or_space, lambda match: match[1] or " ", text)


def explained(error: ValidationError, model: type[BaseModel], prefix: str = "") -> InputError:
    return InputError(
        "\n".join(dict.fromkeys(prefix + _sentence(e, model) for e in error.errors()))
    )


def _sentence(error: ErrorDetails, model: type[BaseModel]) -> str:
    place = "".join(f"[{at + 1}]" if isinstance(at, int) else f".{at}" for at in error["loc"])[1:]
    if error["type"] == "extra_forbidden":
        *sections, key = error["loc"]
        if len(sections) and key in model.model_fields and sections[0] != "bases":
            return f"{place}: unknown key here. Move it above the first [section]."
        previous: str | int = ""
        for section in sections:
            # The others number an entry, or name one.
            if section in model.model_fields and previous not in _NAMED:
                model = section_model(model, str(section)) or model
            previous = section
        known = [field.alias or name for name, field in model.model_fields.items()]
        return f"{place}: unknown key.{nearest(str(key), known)}"
    message = "missing; add it" if error["type"] == "missing" else error["msg"]
    message = message.removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "list_type" and place.rpartition(".")[2] in (
        "mortality",
        "scenarios",
        "spouses",
        "expenses",
        "populations",
        "sources",
        "actives",
        "commutation",
    ):
        message = f"write [[{place}]], with double brackets"
    return f"{place}: {message}" if place else message


def section_model(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    """The model of a key that holds a section, or a list of them."""
    annotation = model.model_fields[key].annotation
    # Such as `list[Spouse] | None`.
    kinds = (annotation, *(k for kind in get_args(annotation) for k in (kind, *get_args(kind))))
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def dated(path: str, day: date) -> str:
    """`{date}` is 2025-12-31, and `{date:%Y%m%d}` is 20251231."""
    return re.sub(r"\{date(?::([^}]+))?\}", lambda match: f"{day:{match[1] or '%Y-%m-%d'}}", path)


def for_date(config: Config, day: date) -> Config:
    """The configuration with the date written into its paths."""
    settings = config.model_dump(exclude_unset=True)
    for source in (
        settings["policies"],
        *settings["policies"].get("sources", ()),
        settings.get("assets") or {},
        settings.get("transactions") or {},
    ):
        source["files"] = [dated(path, day) for path in source.get("files", ())]
    return Config.model_validate(_with_dates(settings, day))


def _with_dates(settings: Any, day: date, key: object = "") -> Any:
    if isinstance(settings, dict) and key not in (
        "policies",
        "assets",
        "transactions",
        "when",
        "where",
    ):
        return {name: _with_dates(value, day, name) for name, value in settings.items()}
    if isinstance(settings, list):
        return [_with_dates(entry, day) for entry in settings]
    return dated(settings, day) if key in _PATHS and settings else settings


def files_of(source: Reading, folder: Path, section: str = "policies") -> list[Path]:
    """Each file once, in the order of the patterns and then by name."""
    files: dict[Path, Path] = {}
    for pattern in source.files:
        if is_address(pattern):
            names = storage.matching(pattern)
        elif (folder / pattern).is_file():
            names = [pattern]
        else:
            names = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207 (may be absolute)
        paths = [storage.located(folder, name) for name in names]
        # Excel leaves a ~$ file beside a workbook that is open.
        paths = [path for path in paths if not path.is_dir() and not path.name.startswith("~$")]
        if not paths:
            raise MissingInputError(
                f"{pattern if is_address(pattern) else folder / pattern}: no file matches. "
                f"Check `files` under [{section}], and the date."
            )
        files |= {path.resolve(): path for path in paths if path.resolve() not in files}
    return list(files.values())
