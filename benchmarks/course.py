"""What a newcomer waits for: the first start, the book and the tests. It takes about half an hour.

Each is timed by the clock, from a new clone of the last commit, with no download or kernel in any cache.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common import finish, report

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from running_course import running  # noqa: E402

LAUNCHER = [getattr(sys, "_base_executable", sys.executable), "run.py"]


@contextmanager
def fresh_clone() -> Iterator[tuple[Path, dict[str, str]]]:
    """Yield a clone, and the environment that gives it empty caches."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["git", "clone", "--quiet", ROOT, folder := Path(scratch, "course")], check=True)
        caches = ("UV_CACHE_DIR", "PIP_CACHE_DIR", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
        yield folder, os.environ | {name: str(Path(scratch, name)) for name in caches}


def first_start() -> None:
    with fresh_clone() as (folder, environment):
        began = time.perf_counter()
        with running(folder, LAUNCHER, environment) as course:
            cells = json.loads(course.get("api/contents/00-notebook.ipynb"))["content"]["cells"]
            first = next(cell["source"] for cell in cells if cell["cell_type"] == "code")
            course.evaluate(f"{first}\nlab")
            report("Until lab 0's first cell has run (s)", time.perf_counter() - began, at_most=120)
            assert "The book is still building" in course.get("book/index.html")


def minutes(command: str, folder: Path, environment: dict[str, str]) -> float:
    began = time.perf_counter()
    subprocess.run([*LAUNCHER, command], cwd=folder, env=environment, stdout=sys.stderr, check=True)
    return (time.perf_counter() - began) / 60


def page_bytes(page: Path) -> int:
    images = set(re.findall(r'<img[^>]* src="(?!data:)([^"]+)"', page.read_text("utf-8")))
    return sum(file.stat().st_size for file in [page, *(page.parent / image for image in images)])


def book() -> None:
    with fresh_clone() as (folder, environment):
        report("The book, installation included (minutes)", minutes("book", folder, environment), at_most=10)
        largest = max((folder / "book/_build/html").rglob("*.html"), key=page_bytes)
        report(f"The largest page, {largest.name}, with figures (MB)", page_bytes(largest) / 1e6, at_most=3)


def tests() -> None:
    with fresh_clone() as (folder, environment):
        report("The tests, installation included (minutes)", minutes("test", folder, environment), at_most=30)


if __name__ == "__main__":
    first_start()
    book()
    tests()
    finish()
