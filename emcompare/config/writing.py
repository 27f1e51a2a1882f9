"""Save the config of a fit, so that the user can compare algorithms on the same problem."""

import os
from pathlib import Path
from typing import Any

import yaml

from emcompare.config.recipes import COMPANIONS
from emcompare.config.yaml_file import Dumper
from emcompare.foundation.user_files import user_file

_KEYS_NAMING_CODE = ("name", "algorithms", "standard_errors", *COMPANIONS)
"""The keys whose values may be `file.py:Name`."""
_ADVICE = (
    "# Add to `algorithms` to compare them, or write `algorithms: all`. See `emcompare list`.\n"
)


def write_comparison(config: dict[str, Any], path: Path) -> None:
    """Write a new file. A config's paths start from its own folder, so the fit's are rewritten."""

    def relative(file: str) -> str:
        return Path(os.path.relpath(Path(file).expanduser(), path.parent)).as_posix()

    def rebased(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: rebased(name, each) for name, each in value.items()}
        if isinstance(value, list):
            return [rebased(key, each) for each in value]
        if key in _KEYS_NAMING_CODE and isinstance(value, str) and (file := user_file(value)):
            return f"{relative(str(file))}:{value.rpartition(':')[2]}"
        return relative(value) if key == "path" else value

    style: Any = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True}
    with path.open("x", encoding="utf-8") as file:
        file.write(_ADVICE + yaml.dump(rebased("", config), Dumper=Dumper, **style))
