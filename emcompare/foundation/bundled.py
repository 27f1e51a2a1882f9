"""Where the bundled configs, data and stored runs are: inside the package, or beside it in a checkout."""

from pathlib import Path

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
