"""Configs as files: find one, follow what it `extends`, and write one.

A path in a config starts from that config's own folder. So its paths are rewritten whenever its
keys move to a config in another folder.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from emcompare.config.cases import Variant, changed
from emcompare.config.recipes import COMPANIONS
from emcompare.config.schema import CaseConfig, Heading, Scope
from emcompare.config.yaml_file import Dumper, read_yaml
from emcompare.errors import InputError, located, unknown
from emcompare.foundation.named_files import bundled_arenas, bundled_configs, user_file

TOP_LEVEL = (*Heading.model_fields, *Scope.model_fields, "extends", "cases")
"""The keys that belong to a whole config, and that no case can change."""

_KEYS_NAMING_CODE = ("name", "model", "simulate", "algorithms", "standard_errors", *COMPANIONS)
"""The keys whose values may be `file.py:Name`."""
_ADVICE = (
    "# Add to `algorithms` to compare them, or write `algorithms: all`. See `emcompare list`.\n"
)


def find_config(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file with this path from `folder`, or else the bundled config with this name."""
    path = folder / Path(name).expanduser()
    if os.path.exists(path) and not path.is_dir():
        return path
    if str(name) not in bundled_configs():
        raise InputError(
            f"{name} is not a file, and is an {unknown('config', name, bundled_configs())}"
        )
    return bundled_configs()[str(name)]


def with_inherited(given: Any, folder: Path, heirs: tuple[Path, ...] = ()) -> Variant:
    """A config that lies in `folder`, merged into whatever it extends.

    `heirs` are the files that have been followed to reach it.
    """
    if not isinstance(given, dict):
        raise InputError("a config should be a mapping, with dataset, model and algorithms")
    for key in given:
        if str(key).partition(".")[0] not in (valid := [*CaseConfig.model_fields, *TOP_LEVEL]):
            raise InputError(unknown("key", key, valid))
    base = Variant("default", {}, {})
    if (name := given.get("extends")) is not None:
        with located("extends"):
            base = _parent(name, folder, heirs)
    return changed(base, given)


def _parent(name: object, folder: Path, heirs: tuple[Path, ...]) -> Variant:
    """The config that `extends` names, without its heading, and with its paths from `folder`."""
    if not isinstance(name, str):
        raise InputError(f"should be the name of a bundled config or a path, not {name!r}")
    path = bundled_configs().get(name) or find_config(name, folder)
    if path.resolve() in heirs:
        raise InputError(f"{name} extends itself, directly or through other configs")
    with located(name):
        parent = with_inherited(read_yaml(path), path.parent, (*heirs, path.resolve()))
    route = path.parent.relative_to(folder) if path.is_relative_to(folder) else path.parent
    keys = {key: each for key, each in parent.config.items() if key not in Heading.model_fields}
    return parent._replace(config=_rebased(keys, lambda file: route / file))


def write_comparison(config: dict[str, Any], path: Path) -> None:
    """Save the config of a fit as a new file, so that its user can compare algorithms on it."""
    moved = _rebased(config, lambda file: Path(os.path.relpath(file, path.parent)))
    style: Any = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True}
    with path.open("x", encoding="utf-8") as file:
        file.write(_ADVICE + yaml.dump(moved, Dumper=Dumper, **style))


def _rebased(value: Any, move: Callable[[Path], Path], keys: tuple[str, ...] = ()) -> Any:
    """Part of a config, which lies under `keys`, with `move` applied to each path in it."""
    if isinstance(value, dict):
        return {
            key: _rebased(each, move, (*keys, *str(key).split("."))) for key, each in value.items()
        }
    if isinstance(value, list):
        return [_rebased(each, move, keys) for each in value]
    if not isinstance(value, str):
        return value
    if keys[-1] in _KEYS_NAMING_CODE and (file := user_file(value)):
        return f"{move(file.expanduser()).as_posix()}:{value.rpartition(':')[2]}"
    is_folder = keys == ("baseline",) and value not in bundled_arenas()
    if is_folder or keys[-2:] == ("dataset", "path"):
        return move(Path(value).expanduser()).as_posix()
    return value
