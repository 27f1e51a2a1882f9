"""Find the files that a config or a command names: bundled ones, and a user's own code."""

import builtins
import hashlib
import importlib.util
import sys
import threading
from collections.abc import Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from emcompare.errors import InputError, describe_failure, unknown

# The bundled configs, data and stored runs lie inside the package, or beside it in a checkout.

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

DATA = _ROOT / "data"
CONFIGS = _ROOT / "configs"
RESULTS = _ROOT / "results"


def bundled_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CONFIGS.glob("*.yaml"))}


def bundled_arenas() -> dict[str, Path]:
    """For each arena, the folder of its stored runs."""
    return {name: RESULTS / name for name in bundled_configs() if name.startswith("arena")}


# A user's code, which is named as `file.py:Name`.

_IMPORTING = threading.RLock()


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
    """Run a user's file once for each version of its text, with its folder open to its imports."""
    module = ModuleType(_private_name(bytes(path) + source))
    module.__file__ = str(path)
    vars(module)["__builtins__"] = _Neighbours(path.parent).builtins
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path.name} failed to load: {describe_failure(error)}") from error
    return module


def _private_name(identity: bytes) -> str:
    return f"emcompare_user_{hashlib.sha256(identity).hexdigest()[:12]}"


class _Neighbours:
    """The `import` statement of a user's file, and of the files that it imports from its folder.

    They become submodules of a package that stands for the folder. So `sys.path` is left alone,
    and two folders may each have a `helpers.py`.
    """

    def __init__(self, folder: Path) -> None:
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._folder = folder
        self._package = _private_name(bytes(folder))
        self._is_neighbour = cache(self._lies_in_folder)
        spec = ModuleSpec(self._package, None, is_package=True)
        spec.submodule_search_locations = [str(folder)]
        sys.modules.setdefault(self._package, importlib.util.module_from_spec(spec))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level:
            package = globals.get("__package__") or self._package
            private = importlib.util.resolve_name("." * level + name, package)
        elif self._is_neighbour(top):
            private = f"{self._package}.{name}"
        else:
            return builtins.__import__(name, globals, locals, fromlist, level)
        with _IMPORTING:
            if (module := self._load(private)) is None:
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            if not fromlist:
                return sys.modules[f"{self._package}.{top}"]
            for each in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
                if not hasattr(module, each):
                    self._load(f"{private}.{each}")
        return module

    def _lies_in_folder(self, name: str) -> bool:
        """Libraries come first, and a file that the host can import for itself is shared."""
        own = PathFinder.find_spec(name, [str(self._folder)])
        if own is None or name in sys.stdlib_module_names or name in ("emcompare", "__main__"):
            return False
        try:
            other = importlib.util.find_spec(name)
        except ValueError:  # The host made a module of that name by hand.
            return True
        if other is None or other.origin is None or own.origin is None:
            return other is None or own.origin is not None
        file = Path(other.origin).resolve()
        installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
        return not installed and file != Path(own.origin).resolve()

    def _load(self, name: str) -> ModuleType | None:
        if name in sys.modules:
            return sys.modules[name]
        above, _, last = name.rpartition(".")
        parent = self._load(above)
        if name in sys.modules:  # Its package imported it.
            return sys.modules[name]
        spec = PathFinder.find_spec(name, getattr(parent, "__path__", []))
        if spec is None:
            return None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        vars(module)["__builtins__"] = self.builtins
        try:
            if spec.loader is not None:
                spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
        setattr(parent, last, module)
        return module
