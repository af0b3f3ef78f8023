"""Build the book: run the chapters whose code has changed, then hand the pages to Jupyter Book.

To preview some pages alone: ``python -m stocklab.course.book PAGE [PAGE ...] --output FOLDER``.
"""

import argparse
import hashlib
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from stocklab.course.workspace import PACKAGE

BOOK_SETTING = "STOCKLAB_BOOK"  # set in the environment of a kernel that runs a chapter
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "matplotlib", "jupyter-book")
CELL_SECONDS = 600
STILL = "still"  # its value where a slider shows only its first frame
WARNING_TAG, MAY_WARN_TAG = "shows-warning", "may-warn"


class BookError(RuntimeError):
    """The book could not be built. The message names the page and the cause."""


def build(source: Path, output: Path) -> Path:
    """Build the book. Every warning is an error, and a failure leaves the last good pages in place.

    Parameters
    ----------
    source
        The folder that holds ``_config.yml``. Nothing is written there.
    output
        The folder for the pages and for the cached outputs of the chapters.

    Returns
    -------
    Path
        ``output / "html"``, the folder that holds ``index.html``.
    """
    source, output = source.resolve(), output.resolve()
    with _sole_builder(output):
        fingerprint = _fingerprint(source, output)
        (output / "fingerprint").unlink(missing_ok=True)
        _make(source, output, toc_pages(source), {}, _cache(source, output))
        (output / "fingerprint").write_text(fingerprint)
    return output / "html"


def build_edition(source: Path, output: Path, staged: Path, edition: Path) -> Path:
    """Build `staged`, an extended copy of `source`, in the folder `edition`, with the book's own cache."""
    source, output, staged, edition = (path.resolve() for path in (source, output, staged, edition))
    with _sole_builder(output):
        _make(
            staged, edition, toc_pages(staged), {"suppress_warnings": ["myst.header"]}, _cache(source, output)
        )
    return edition / "html"


def is_current(source: Path, output: Path) -> bool:
    """Whether `output` holds a successful build of today's pages, package and data."""
    stamp = output / "fingerprint"
    if not (stamp.is_file() and (output / "html" / "index.html").is_file()):
        return False
    return stamp.read_text() == _fingerprint(source.resolve(), output.resolve())


def preview(pages: Sequence[Path], output: Path) -> list[Path]:
    """Build only `pages`, tolerating references to the rest of the book, and return their HTML files."""
    pages, output = [page.resolve() for page in pages], output.resolve()
    source = next((folder for folder in pages[0].parents if (folder / "_config.yml").is_file()), None)
    for page in pages:
        if source is None or source not in page.parents or not page.is_file():
            raise BookError(f"{page} is not a page in the book's folder.")
    assert source is not None
    bibliography = source.glob("reference/bibliography.md")
    names = [p.relative_to(source).with_suffix("").as_posix() for p in dict.fromkeys([*pages, *bibliography])]
    toc = {"root": names[0], "entries": [{"file": name} for name in names[1:]]}
    with _sole_builder(output):
        (output / "fingerprint").unlink(missing_ok=True)
        (output / "toc.yml").write_text(json.dumps({key: value for key, value in toc.items() if value}))
        tolerated = ["ref", "myst.xref_missing", "myst.domains"]
        _make(
            source,
            output,
            pages,
            {"external_toc_path": str(output / "toc.yml"), "suppress_warnings": tolerated},
            _cache(source, output),
        )
    return [output / "html" / page.relative_to(source).with_suffix(".html") for page in pages]


def toc_pages(source: Path) -> list[Path]:
    """The Markdown files that ``_toc.yml`` lists."""
    from sphinx_external_toc.parsing import parse_toc_yaml

    try:
        pages = [source / f"{name.removesuffix('.md')}.md" for name in parse_toc_yaml(source / "_toc.yml")]
    except Exception as error:
        raise BookError(f"{source / '_toc.yml'} cannot be read: {error}") from error
    if missing := [str(page) for page in pages if not page.is_file()]:
        raise BookError(f"_toc.yml lists pages that do not exist: {', '.join(missing)}")
    return pages


@contextmanager
def _sole_builder(output: Path) -> Iterator[None]:
    """Wait for any other build in `output`. SQLite's lock is portable, and ends with its process."""
    output.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(output / "lock", timeout=3600)) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        yield


def source_files(folder: Path, output: Path) -> list[Path]:
    """The files under `folder`, without hidden files, bytecode or anything built."""
    return [
        path
        for path in sorted(folder.rglob("*"))
        if not any(re.match(r"\.|_build$|__pycache__$", part) for part in path.relative_to(folder).parts)
        and path.is_file()
        and output not in path.parents
    ]


def _digest(texts: Iterable[str], files: Iterable[Path] = ()) -> str:
    contents = [(path.parts[-2:], hashlib.sha256(path.read_bytes()).hexdigest()) for path in files]
    return hashlib.sha256(json.dumps([list(texts), contents]).encode()).hexdigest()[:20]


def _inputs(source: Path, output: Path) -> str:
    """A digest of all that a chapter's outputs depend on, apart from its own code."""
    package = [path for path in source_files(PACKAGE, output) if source not in path.parents]
    data = [path for path in source_files(source, output) if "data" in path.relative_to(source).parts[:-1]]
    return _digest([sys.version, *map(metadata.version, LIBRARIES)], package + data)


def _fingerprint(source: Path, output: Path) -> str:
    return _digest([_inputs(source, output)], source_files(source, output))


def _cache(source: Path, output: Path) -> Path:
    """Return the folder of the chapters' outputs, and remove those from an older package."""
    cache = output / "chapter-outputs" / _inputs(source, output)
    cache.mkdir(parents=True, exist_ok=True)
    for stale in set(cache.parent.iterdir()) - {cache}:
        shutil.rmtree(stale)
    return cache


def _make(source: Path, output: Path, pages: Sequence[Path], settings: dict[str, Any], cache: Path) -> None:
    _run_chapters(source, pages, cache)

    print("Writing the pages ...", flush=True)
    draft = output / "html-draft"
    shutil.rmtree(draft, ignore_errors=True)
    reader = {".md": ["stocklab.course.book.read_page", {"cache": str(cache)}]}
    arguments = [str(source), str(draft / "html"), json.dumps({**settings, "nb_custom_formats": reader})]
    sphinx = subprocess.run(  # in its own process, because Sphinx changes global state
        [sys.executable, "-X", "utf8", "-m", "stocklab.course.sphinxext", *arguments],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if sphinx.returncode:
        raise BookError(f"The pages have problems:\n{_plain(sphinx.stdout + sphinx.stderr)}")
    shutil.rmtree(output / "html", ignore_errors=True)
    (draft / "html").rename(output / "html")
    shutil.rmtree(draft)


def read_page(text: str, cache: str | None = None) -> Any:
    """Read a MyST page as a notebook, with its outputs from `cache`. Sphinx reads every page this way."""
    from myst_nb.core.read import read_myst_markdown_notebook
    from myst_parser.config.main import MdParserConfig
    from nbformat import from_dict

    syntax = MdParserConfig(enable_extensions={"colon_fence", "dollarmath"})
    notebook = read_myst_markdown_notebook(text, syntax, add_source_map=True)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    if cache and _code(notebook):
        saved = json.loads(_saved(notebook, Path(cache)).read_text())
        for cell, outputs in zip(_code(notebook), saved, strict=True):
            cell.outputs = from_dict(outputs)
    return notebook


def _code(notebook: Any) -> list[Any]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _saved(notebook: Any, cache: Path) -> Path:
    """Where a chapter's outputs are kept. Its prose and captions play no part in the name."""
    return cache / f"{_digest(repr((c.source, c.metadata.get('tags'))) for c in _code(notebook))}.json"


def _run_chapters(source: Path, pages: Sequence[Path], cache: Path) -> None:
    waiting = {}
    for page in pages:
        try:
            notebook = read_page(page.read_text(encoding="utf-8-sig"))
        except Exception as error:
            raise BookError(f"{page} cannot be read: {error}") from error
        if _code(notebook) and not _saved(notebook, cache).exists():
            waiting[page] = notebook
    if not waiting:
        return
    print(f"Running the code of {len(waiting)} page{'s' * (len(waiting) > 1)} ...", flush=True)
    import_module("matplotlib.font_manager")  # its first import anywhere writes to stderr, so not in a cell
    failures = []
    pool = ThreadPoolExecutor(max_workers=2)
    try:
        jobs = {pool.submit(_run, page, notebook, cache): page for page, notebook in waiting.items()}
        for done, job in enumerate(as_completed(jobs), start=1):
            name = jobs[job].relative_to(source).as_posix()
            if job.exception():
                failures.append(f"{name}: {_plain(str(job.exception()))}")
            outcome = "failed" if job.exception() else f"{job.result():.0f} s"
            print(f"  [{done}/{len(jobs)}] {name} ({outcome})", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    if failures:
        raise BookError("\n\n".join(failures))


def _run(page: Path, notebook: Any, cache: Path) -> float:
    """Run one chapter in a scratch folder, save its outputs, and return the seconds it took."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient

    began = time.perf_counter()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        if (page.parent / "data").is_dir():
            shutil.copytree(page.parent / "data", Path(scratch, "data"), copy_function=shutil.copyfile)
        # With no folders to search, "python3" is the running Python and never a kernel of the user's.
        kernel = AsyncKernelManager(
            kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
        )
        settings = {
            BOOK_SETTING: "1",
            "IPYTHONDIR": str(Path(scratch, ".ipython")),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "TQDM_DISABLE": "1",
        }
        options = ["--InlineBackend.figure_formats=retina"]
        NotebookClient(notebook, km=kernel, timeout=CELL_SECONDS, extra_arguments=options).execute(
            cwd=scratch, env=os.environ | settings, stderr=subprocess.DEVNULL, cleanup_kc=True
        )
    for cell, line in zip(notebook.cells, notebook.metadata["source_map"], strict=True):
        _check_outputs(cell, line)
    unfinished = _saved(notebook, cache).with_name(f"{_digest([str(page)])}.part")
    unfinished.write_text(json.dumps([cell.outputs for cell in _code(notebook)]))
    unfinished.replace(_saved(notebook, cache))
    return time.perf_counter() - began


def _check_outputs(cell: Any, line: int) -> None:
    outputs = cell.get("outputs", [])
    stderr = [output for output in outputs if output.get("name") == "stderr"]
    if tags := {WARNING_TAG, MAY_WARN_TAG} & set(cell.metadata.get("tags", [])):
        if WARNING_TAG in tags and not stderr:
            raise BookError(f"the cell at line {line} is tagged {WARNING_TAG}, but gave no warning.")
        for output in stderr:  # a reader needs the warning, and not the file and line that raised it
            output.text = re.sub(r"(?m)^.+:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", output.text)
    elif stderr:
        raise BookError(f"the cell at line {line} wrote to stderr:\n{''.join(o.text for o in stderr)}")
    if any("application/vnd.jupyter.widget-view+json" in output.get("data", {}) for output in outputs):
        raise BookError(f"the cell at line {line} shows a widget, which needs a kernel. Use slider().")


def _plain(text: str) -> str:
    return re.sub(r"\x1b\[[0-9;]*m", "", text).strip()


def main() -> None:
    """Preview the pages named on the command line."""
    parser = argparse.ArgumentParser(description="Build some pages of the book alone, to preview them.")
    parser.add_argument("pages", nargs="+", type=Path, help="Markdown files in the book's folder")
    parser.add_argument("--output", required=True, type=Path, help="a folder of your own for the result")
    arguments = parser.parse_args()
    try:
        for page in preview(arguments.pages, arguments.output):
            print(page.as_uri())
    except BookError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
