"""Make the pictures of docs/own-algorithm.md, by following that page in an empty folder."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def main() -> None:
    page = (DOCS / "own-algorithm.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            if language != "sh":
                Path(folder, block.split()[1]).write_text(block, encoding="utf-8")
                continue
            for line in block.splitlines():
                subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=folder, check=True)
        (DOCS / "pictures").mkdir(exist_ok=True)
        for name in re.findall(r"\]\(pictures/(.+?)\)", page):
            # The challenge's folder comes first, and so gives any figure that both reports have.
            shutil.copyfile(
                min(Path(folder).glob(f"results/*/figures/{name}")), DOCS / "pictures" / name
            )


if __name__ == "__main__":
    main()
