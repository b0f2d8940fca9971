"""The build is strict and never stale, shown on a book of one page."""

import shutil

import pytest

from book._ext.build import BuildError, build_site
from book._ext.pages import BIBLIOGRAPHY, ROOT

HEADER = """---
jupytext:
  text_representation:
    format_name: myst
kernelspec:
  display_name: Python 3
  name: python3
---

# Title

"""


def cell(code):
    return f"```{{code-cell}} ipython3\n{code}\n```\n\n"


def small_book(root, text):
    for folder in ("book/_ext", "book/_static"):
        shutil.copytree(ROOT / folder, root / folder)
    (root / BIBLIOGRAPHY).parent.mkdir()
    for name in ("_config.yml", "book/references.bib", f"{BIBLIOGRAPHY}.md"):
        shutil.copy(ROOT / name, root / name)
    toc = f"format: jb-book\nroot: book/index\nchapters:\n  - file: {BIBLIOGRAPHY}\n"
    (root / "_toc.yml").write_text(toc)
    (root / "book/index.md").write_text(HEADER + text)


FAULTS = {
    "'thm-gone' not found": "{prf:ref}`thm-gone`\n\n",
    "equation not found: eq-gone": "{eq}`eq-gone`\n\n",
    "undefined label: 'ch-gone'": "{ref}`ch-gone`\n\n",
    "target not found: mrnakin.gone": "{func}`mrnakin.gone`\n\n",
    'could not find bibtex key "gone"': "{cite:p}`gone`\n\n",
    "stderr was found": cell("import warnings\nwarnings.warn('careful')"),
    "Executing notebook failed": cell("assert 1 == 2"),
}


def test_each_fault_is_a_warning_and_warnings_fail_every_build(tmp_path, capfd):
    small_book(tmp_path, "".join(FAULTS.values()))
    (tmp_path / "book/stray.md").write_text("# Not in the contents\n")
    for _ in range(2):
        with pytest.raises(BuildError):
            build_site(tmp_path)
        lines = [line for line in capfd.readouterr().err.splitlines() if "WARNING" in line]
        for message in [*FAULTS, "isn't included in any toctree"]:
            assert any(message in line for line in lines), message


def test_a_chapter_runs_again_when_the_library_changes_and_not_when_prose_does(tmp_path):
    runs = tmp_path / "runs.log"
    small_book(tmp_path, cell(f"with open({str(runs)!r}, 'a') as log:\n    log.write('x')"))
    library = tmp_path / "lib/mrnakin/model.py"
    library.parent.mkdir(parents=True)
    library.write_text("VERSION = 1")
    build_site(tmp_path)
    assert runs.read_text() == "x"

    with (tmp_path / "book/index.md").open("a") as page:
        page.write("An afterthought.\n")
    assert "An afterthought." in (build_site(tmp_path) / "book/index.html").read_text("utf-8")
    assert runs.read_text() == "x"

    library.write_text("VERSION = 2")
    build_site(tmp_path)
    assert runs.read_text() == "xx"
