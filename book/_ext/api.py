"""The ``api`` directive, and links to a library object by any of its names."""

import importlib
import inspect
import pkgutil

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode
from sphinx.util.typing import ExtensionMetadata

PACKAGE = "mrnakin"
_MISSING = object()


def _look_up(name: str) -> object:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError):
        return _MISSING


def _shortest_home(module: str, name: str) -> str:
    """The outermost package from which a reader can import this name."""
    target = getattr(importlib.import_module(module), name)
    parts = module.split(".")
    for length in range(1, len(parts)):
        package = importlib.import_module(".".join(parts[:length]))
        if name in getattr(package, "__all__", ()) and getattr(package, name) is target:
            return package.__name__
    return module


def _entry(home: str, name: str) -> list[str]:
    target = getattr(importlib.import_module(home), name)
    if inspect.isclass(target):
        lines = [f".. autoclass:: {name}", "   :members:", "   :undoc-members:"]
    elif callable(target):
        lines = [f".. autofunction:: {name}"]
    else:
        lines = [f".. autodata:: {name}"]
    return [f".. currentmodule:: {home}", "", *lines, ""]


class Api(SphinxDirective):
    """Document everything in the ``__all__`` of each module named."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        lines = []
        for module in self.arguments[0].split():
            if module not in self.env.domains["py"].data["modules"]:
                lines += [f".. py:module:: {module}", ""]
            for name in importlib.import_module(module).__all__:
                if not inspect.ismodule(getattr(importlib.import_module(module), name)):
                    lines += _entry(_shortest_home(module, name), name)
        holder = nodes.Element()
        self.state.nested_parse(StringList(lines, source=self.arguments[0]), 0, holder)
        return holder.children


def _resolve_alias(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.TextElement
) -> nodes.Element | None:
    if node.get("refdomain") != "py":
        return None
    name = node["reftarget"]
    documented = env.domains["py"].data["objects"]
    target = _look_up(name)
    for known, entry in documented.items():
        same = target is not _MISSING and _look_up(known) is target
        if same or (target is _MISSING and known.endswith(f".{name}") and _is_role(text)):
            page = node.get("refdoc", env.docname)
            return make_refnode(app.builder, page, entry.docname, entry.node_id, text, known)
    # Types in signatures and other libraries' objects stay plain text. A dead link warns.
    foreign = target is not _MISSING and not name.startswith(PACKAGE)
    if _is_role(text) and not foreign:
        node["refwarn"] = True
    return None


def _is_role(text: nodes.Node) -> bool:
    return isinstance(text, nodes.Element) and "xref" in text["classes"]


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("api", Api)
    app.connect("missing-reference", _resolve_alias)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
