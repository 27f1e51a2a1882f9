"""Write the config of a fit, as the start of a comparison."""

import os
from pathlib import Path
from typing import Any

import yaml

from emcompare.config.recipes import COMPANIONS
from emcompare.config.yaml_file import Dumper
from emcompare.foundation.user_files import user_file

_NAMING = ("name", "algorithms", "standard_errors", *COMPANIONS)
"""The keys whose values may be `file.py:Name`."""
_ADVICE = (
    "# Add to `algorithms` to compare them, or write `algorithms: all`. See `emcompare list`.\n"
)


def write_comparison(config: dict[str, Any], path: Path) -> None:
    """Paths in a config are relative to it, so those of the fit are rewritten."""

    def relative(file: str) -> str:
        return Path(os.path.relpath(Path(file).expanduser(), path.parent)).as_posix()

    def moved(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: moved(name, each) for name, each in value.items()}
        if isinstance(value, list):
            return [moved(key, each) for each in value]
        if key in _NAMING and isinstance(value, str) and (file := user_file(value)):
            return f"{relative(str(file))}:{value.rpartition(':')[2]}"
        return relative(value) if key == "path" else value

    style: Any = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True}
    with path.open("x", encoding="utf-8") as file:
        file.write(_ADVICE + yaml.dump(moved("", config), Dumper=Dumper, **style))
