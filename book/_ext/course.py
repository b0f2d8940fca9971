"""``make course``: notebooks for students, and the solved set for their teacher."""

import copy
import shutil
from itertools import groupby
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from .build import build_site
from .pages import BUILD, Page, code_cells, download_path, executable_pages


def has_tag(cell: NotebookNode, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def _blank(solution: list[NotebookNode]) -> list[NotebookNode]:
    checks = [cell for cell in solution if has_tag(cell, "self-check")]
    for check in checks:
        check.metadata.tags = ["self-check"]
        check.source = f"# Self-check: this cell passes once your answer is right.\n{check.source}"
    if any(cell.cell_type == "code" for cell in solution):
        answer = new_code_cell("# Your answer")
    else:
        answer = new_markdown_cell("*Your answer*")
    answer.metadata.tags = ["answer"]
    answer.id = solution[0].id
    return [answer, *checks]


def student_notebook(solved: NotebookNode) -> NotebookNode:
    """A copy without outputs, in which each solution is a blank cell and its self-checks."""
    notebook = copy.deepcopy(solved)
    runs = groupby(notebook.cells, lambda cell: has_tag(cell, "solution"))
    notebook.cells = [
        cell for is_solution, run in runs for cell in (_blank(list(run)) if is_solution else run)
    ]
    for cell in code_cells(notebook):
        cell.outputs, cell.execution_count = [], None
    return notebook


def file_name(page: Page) -> str:
    return f"{page.number:02}-{page.stem}.ipynb"


def write_course(site: Path, folder: Path) -> None:
    for reader in ("student", "teacher"):
        shutil.rmtree(folder / reader, ignore_errors=True)
        (folder / reader).mkdir(parents=True)
    for page in executable_pages():
        if page.number is not None:
            solved = nbformat.read(download_path(site, page.name), as_version=4)
            nbformat.write(solved, folder / "teacher" / file_name(page))
            nbformat.write(student_notebook(solved), folder / "student" / file_name(page))


if __name__ == "__main__":
    write_course(build_site(), BUILD / "course")
    print(f"The notebooks are in {BUILD / 'course'}, under student/ and teacher/.")
