from pathlib import Path

import pytest

import mrnakin as mk

ATLAS = Path(__file__).parents[2] / "book" / "explore" / "atlas.md"


@pytest.mark.parametrize("name", mk.catalog.__all__)
def test_every_model_in_the_catalog_has_an_entry(name):
    sections = ATLAS.read_text(encoding="utf-8").split("\n### ")[1:]
    entries = [section for section in sections if f"mk.catalog.{name}(" in section]
    assert entries, f"add mk.catalog.{name} to {ATLAS.name}"
    assert "name: fig-atlas-" in entries[0]
    assert "Use " in entries[0]
