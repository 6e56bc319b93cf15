"""Makes the site's menu from the README's table of pages, followed by any page that it omits."""

import re

from sphinx.application import Sphinx

MENU = """

```{{toctree}}
:hidden:
:caption: Manual

Tutorial <examples/tutorial>
{pages}
```

```{{toctree}}
:hidden:
:glob:
:caption: Reference

docs/site/*
```
"""


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    titles = re.findall(r"^\| \[(.+?)\]\((docs/[\w/-]+)\.md\)", source[0], re.MULTILINE)
    listed = {name: f"{title} <{name}>" for title, name in titles}
    others = sorted(name for name in app.env.found_docs if re.fullmatch(r"docs/(?!site/).+", name))
    entries = [*listed.values(), *(name for name in others if name not in listed)]
    source[0] += MENU.format(pages="\n".join(entries))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_menu)
    return {"parallel_read_safe": True}
