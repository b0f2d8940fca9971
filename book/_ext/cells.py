"""Run ruff on the code cells of every chapter. With ``--fix``, rewrite them in place."""

import subprocess
import sys

import nbformat

from .pages import ROOT, Page, code_cells, executable_pages

# Narrower than the library's lines, so that a cell fits the page without scrolling.
LINE_LENGTH = 88


def _ruff(page: Page, *arguments: str) -> subprocess.CompletedProcess[str]:
    options = [f"--line-length={LINE_LENGTH}", f"--stdin-filename={page.name}.ipynb", "--quiet"]
    return subprocess.run(
        [sys.executable, "-m", "ruff", *arguments, *options],
        input=nbformat.writes(page.notebook()),
        capture_output=True,
        encoding="utf-8",
        cwd=ROOT,
    )


def problems(page: Page) -> str:
    """What ruff has to say about the page's cells; empty when they are clean."""
    runs = [_ruff(page, "check"), _ruff(page, "format", "--diff")]
    return "".join(f"{page.name}.md\n{run.stdout}{run.stderr}" for run in runs if run.returncode)


def fix(page: Page) -> None:
    for arguments in (["check", "--fix-only"], ["format"]):
        run = _ruff(page, *arguments)
        if run.returncode:
            sys.exit(run.stderr)
        fixed = code_cells(nbformat.reads(run.stdout, as_version=4))
        # Replace the cells alone: jupytext would also rewrite the text around them.
        text = page.text
        for old, new in zip(code_cells(page.notebook()), fixed, strict=True):
            text = text.replace(f"\n{old.source}\n```", f"\n{new.source}\n```")
        if text != page.text:
            page.source.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    if "--fix" in sys.argv:
        for chapter in executable_pages():
            fix(chapter)
    sys.exit("".join(map(problems, executable_pages())) or 0)
