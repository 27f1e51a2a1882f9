"""Load what a name of the form `file.py:Name` stands for."""

import hashlib
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from emcompare.errors import InputError, describe_failure, unknown


def user_file(name: str) -> Path | None:
    """The file in a name of the form `file.py:Name`."""
    file = name.rpartition(":")[0]
    return Path(file) if file.endswith(".py") else None


def load_from_file(path: Path, attribute: str) -> Any:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    module = _execute(path.resolve(), source)
    if not hasattr(module, attribute):
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(f"{path.name}: {unknown('name', attribute, own)}")
    return getattr(module, attribute)


@cache
def _execute(path: Path, source: bytes) -> ModuleType:
    """Run a user's file once for each version of its text, with its folder open to imports."""
    digest = hashlib.sha256(bytes(path) + source).hexdigest()[:12]
    module = ModuleType(f"emcompare_user_{digest}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path.name} failed to load: {describe_failure(error)}") from error
    return module
