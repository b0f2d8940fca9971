"""``make book``: build the site strictly, running again only the chapters that need it."""

import fcntl
import hashlib
import importlib
import importlib.metadata
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from .pages import ROOT


class BuildError(RuntimeError):
    """The book did not build, or built with a warning."""


def _digest(root: Path, paths: Iterable[Path], salt: str) -> str:
    digest = hashlib.sha256(salt.encode())
    for path in sorted(paths):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def _is_current(stamp: Path, digest: str) -> bool:
    return stamp.exists() and stamp.read_text() == digest


def _remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)


def build_site(root: Path = ROOT) -> Path:
    """Bring the HTML up to date and return its folder, or raise ``BuildError``."""
    build = root / "_build"
    build.mkdir(exist_ok=True)
    with (build / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Parallel test processes share one build.
        packages = {f"{d.name}=={d.version}" for d in importlib.metadata.distributions()}
        library = _digest(root, root.glob("lib/mrnakin/**/*"), " ".join(sorted(packages)))
        book = _digest(root, [*root.glob("book/**/*"), *root.glob("_*.yml")], library)

        # Jupyter's cache looks only at a chapter's cells, not at the library they call.
        if not _is_current(build / ".library", library):
            _remove(build / ".jupyter_cache")
            (build / ".library").write_text(library)

        stamp = build / "html" / ".sources"
        if not _is_current(stamp, book):
            # Sphinx does not repeat the warnings of a page it has read before.
            for folder in ("html", ".doctrees", "jupyter_execute"):
                _remove(build / folder)
            _run_jupyter_book(root)
            stamp.write_text(book)
    return build / "html"


def _run_jupyter_book(root: Path) -> None:
    # matplotlib's first import announces its font cache, which would fail a chapter.
    importlib.import_module("matplotlib.font_manager")
    program = "from jupyter_book.cli.main import main; main()"
    options = ["build", "--warningiserror", "--keep-going", "."]
    if subprocess.run([sys.executable, "-c", program, *options], cwd=root).returncode:
        raise BuildError("The book did not build cleanly: see the warnings above.")


if __name__ == "__main__":
    try:
        print(f"The book is at {(build_site() / 'index.html').as_uri()}")
    except BuildError as error:
        sys.exit(str(error))
