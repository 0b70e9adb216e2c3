"""A Sphinx extension that joins several Markdown files into one page.

A line that holds only a link with the title "included" is replaced by the text of that file:

    [Constraints](benchmarks/constraints.md "included")

Links from and to such a file are redirected to match, and a Python file becomes a block of code.
Unlike MyST's own `include`, this leaves sources whose links also work in a repository browser.
"""

import os
import re
from pathlib import Path

from myst_parser.mdit_to_docutils.base import default_slugify

INCLUSION = re.compile(r'^(?:- )?\[[^]]*\]\((\S+) "included"\)$', re.MULTILINE)
CODE_OR_LINK = re.compile(
    r"```.*?```|`[^`]*`|\]\((?!\w+:)(?P<path>[^)#\s]+)(?P<anchor>#[^)\s]*)?\)", re.DOTALL
)
DOCSTRING = re.compile(r'\A""".*?"""\s*', re.DOTALL)
HEADING = re.compile(r"^#+ (.*)$", re.MULTILINE)


def hosts_in(folder):
    """For each included file, the page that includes it."""
    return {
        (folder / path).resolve(): page
        for page in folder.glob("*.md")
        for path in INCLUSION.findall(page.read_text("utf-8"))
        if path.endswith(".md")
    }


def redirected(text, source, page, hosts):
    """The `text` of the file `source`, with links that work from `page`."""

    def redirect(link):
        if not link["path"]:
            return link[0]
        target, anchor = (source.parent / link["path"]).resolve(), link["anchor"] or ""
        if target in hosts:
            anchor = anchor or "#" + default_slugify(HEADING.search(target.read_text("utf-8"))[1])
            target = hosts[target]
        return f"]({Path(os.path.relpath(target, page.parent)).as_posix()}{anchor})"

    return CODE_OR_LINK.sub(redirect, text)


def join(app, name, texts):
    page = Path(app.env.doc2path(name)).resolve()
    if page.suffix != ".md":
        return
    hosts = hosts_in(Path(app.srcdir).resolve())

    def include(line):
        source = (page.parent / line[1]).resolve()
        app.env.note_dependency(source)
        text = source.read_text("utf-8")
        if source.suffix == ".py":
            return f"```python\n{DOCSTRING.sub('', text)}```"  # the page has its own introduction
        return "\n" + redirected(text, source, page, hosts)

    texts[0] = INCLUSION.sub(include, redirected(texts[0], page, page, hosts))


def setup(app):
    app.connect("source-read", join)
    return {"parallel_read_safe": True}
