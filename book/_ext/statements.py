"""Set mathematics well: theorems searchable by name, unique anchors, tidy line breaks."""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx.util.typing import ExtensionMetadata


def _stress_first_word(proof: nodes.Element) -> None:
    text = next(proof.findall(nodes.Text))
    rest = nodes.Text(text.removeprefix("Proof."))
    text.parent.replace(text, [nodes.emphasis(text="Proof."), rest])


def _bind_punctuation(app: Sphinx, doctree: nodes.document, name: str) -> None:
    """Browsers would otherwise start a line with the full stop that follows a formula."""
    for formula in list(doctree.findall(nodes.math)):
        parent = formula.parent
        place = parent.index(formula)
        after = parent.children[place + 1 : place + 2]
        if after and isinstance(after[0], nodes.Text):
            text = after[0].astext()
            rest = text.lstrip(".,;:?)")
            if rest != text:
                marks = nodes.Text(text.removesuffix(rest))
                bound = nodes.inline("", "", formula, marks, classes=["unbroken"])
                parent[place : place + 2] = [bound, nodes.Text(rest)]


class TidyStatements(SphinxTransform):
    default_priority = 500

    def apply(self, **kwargs: Any) -> None:
        for node in list(self.document.findall(nodes.Element)):
            # sphinx-proof gives one anchor to all proofs, and one to all statements' bodies.
            if node["ids"] == ["proof"] and "proof" in node["classes"]:
                node["ids"] = []
                _stress_first_word(node)
            elif node["ids"] == ["proof-content"]:
                node.parent.replace(node, nodes.container("", *node.children))
            elif "realtype" in node:
                self._index(node)
                self._forget_automatic_label(node)

    def _index(self, statement: nodes.Element) -> None:
        name = statement[0].astext().strip().removeprefix("(").removesuffix(")")
        if name and not any(statement[0].findall(nodes.math)):
            entry = (
                "single",
                f"{name} ({statement['realtype']})",
                statement["label"],
                "main",
                None,
            )
            statement.append(addnodes.index(entries=[entry]))

    def _forget_automatic_label(self, statement: nodes.Element) -> None:
        # Labels such as remark-3 start afresh on each page, and would clash between pages.
        if re.fullmatch(rf"{statement['realtype']}-\d+", statement["label"]):
            vars(self.env)["proof_list"].pop(statement["label"], None)


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_transform(TidyStatements)
    app.connect("doctree-resolved", _bind_punctuation)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
