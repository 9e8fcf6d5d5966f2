"""Link what the pages write plainly, so that they stay readable as Markdown.

``filters.Butterworth`` in code leads to the API reference, and "Gotman (1976)" to its entry in the
bibliography.
"""

import functools
import re
from collections import defaultdict
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

import eegtorch

BIBLIOGRAPHY = "docs/bibliography"
_NO_LINKS = nodes.reference, nodes.title, nodes.literal_block, addnodes.desc_signature
_ENTRY = r"([\w -]+), [^(]*\((\d{4})\)"  # the first author's surname, and the year
_OTHERS = r"(?:(?:, [\w-]+)* and [\w -]{2,24}?| et al\.)?(?:['\u2019]s?)?"


@functools.cache
def public_names() -> dict[str, list[str]]:
    """The full names that each way of writing a name may mean."""
    meanings = defaultdict(list)
    for package in eegtorch._SUBPACKAGES:
        for name in getattr(eegtorch, package).__all__:
            for written in (name, f"{package}.{name}", f"eegtorch.{package}.{name}"):
                meanings[written].append(f"eegtorch.{package}.{name}")
    return dict(meanings)


def is_free(node: nodes.Node) -> bool:
    """Whether it stands where a link may be made."""
    while node := node.parent:
        if isinstance(node, _NO_LINKS):
            return False
    return True


def link_to(app: Sphinx, page: str, written: str, content: nodes.Element) -> nodes.Element | None:
    """None unless exactly one public name is meant."""
    meanings = public_names().get(written, [])
    target = app.env.domains.python_domain.objects.get(meanings[0]) if len(meanings) == 1 else None
    return target and make_refnode(app.builder, page, target.docname, target.node_id, content)


def link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A bare lower-case word is left alone, since it is as likely to be an option."""
    for node in list(tree.findall(nodes.literal)):
        written = node.astext().partition("(")[0]
        is_name = "." in written or not written.islower()
        if is_name and is_free(node) and (link := link_to(app, page, written, node.deepcopy())):
            node.replace_self(link)


def link_across_packages(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, content: nodes.Element
) -> nodes.Element | None:
    """Resolve a role or an annotation that names another package's object without its path."""
    if node.get("refdomain") != "py":
        return None
    return link_to(app, node.get("refdoc", env.docname), node["reftarget"], content)


@functools.cache
def citations(file: Path) -> re.Pattern[str]:
    """Matches a first author and a year that the bibliography has; the group names its entry."""
    entries = re.findall(rf"(?m)^- {_ENTRY}", file.read_text("utf-8"))
    return re.compile(
        "|".join(
            rf"(?P<{nodes.make_id(f'{name} {year}').replace('-', '_')}>"
            rf"\b{re.escape(name)}{_OTHERS}(?: \({year}\)|,? {year}\b))".replace(" ", r"\s")
            for name, year in entries
        )
    )


def link_citations(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Each becomes a link, with its words as they were."""
    if page == BIBLIOGRAPHY:
        for item in tree.findall(nodes.list_item):
            if entry := re.match(_ENTRY, item.astext()):
                item["ids"].append(nodes.make_id(" ".join(entry.groups())))
        return
    pattern = citations(Path(app.srcdir, f"{BIBLIOGRAPHY}.md"))
    for node in list(tree.findall(nodes.Text)):
        if not re.search(r"\d{4}", node) or not is_free(node):
            continue
        parts, end = [], 0
        for found in pattern.finditer(node):
            anchor, words = found.lastgroup.replace("_", "-"), nodes.Text(found[0])
            link = make_refnode(app.builder, page, BIBLIOGRAPHY, anchor, words)
            parts += [nodes.Text(node[end : found.start()]), link]
            end = found.end()
        if parts:
            node.parent.replace(node, [*parts, nodes.Text(node[end:])])


def setup(app: Sphinx) -> None:
    """Called by Sphinx."""
    app.connect("missing-reference", link_across_packages)
    app.connect("doctree-resolved", link_names)
    app.connect("doctree-resolved", link_citations)
