"""Makes the site's menu: each part's pages in the README's order, then any that it omits."""

import re

from sphinx.application import Sphinx

PARTS = {
    "Start": ["examples/"],
    "Guides": ["docs/guides/"],
    "Reference": ["docs/reference/", "docs/site/"],
    "Background": ["docs/background/"],
    "Contributing": ["docs/architecture"],
}


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    titles = re.findall(r"^\| \[(.+?)\]\(([\w/-]+)\.(?:md|ipynb)\)", source[0], re.MULTILINE)
    entries = {name: f"{title} <{name}>" for title, name in titles}
    entries |= {name: name for name in sorted(app.env.found_docs) if name not in entries}
    for caption, folders in PARTS.items():
        own = "\n".join(entry for name, entry in entries.items() if name.startswith(tuple(folders)))
        source[0] += f"\n\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{own}\n```\n"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_menu)
    return {"parallel_read_safe": True}
