"""What MkDocs adds to the pages: the references, and the files outside docs/ that they link to."""

import ast
import inspect
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import typer
from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

import csm_lab
import sdr_node
from csm_lab.cli import app

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
#: Where the site shows the files from outside docs/.
MIRROR = "repository"
_RELATIVE_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|/)[^)#\s]+")


def on_files(files, config):
    pages = {
        "commands.md": "\n\n".join(_commands()),
        "api.md": "\n\n".join(_api()),
        "pygments.css": HtmlFormatter().get_style_defs(".codehilite"),
    }
    unread = [DOCS / page.src_uri for page in files.documentation_pages()]
    while unread:
        source = unread.pop()
        for link in _RELATIVE_LINK.findall(source.read_text()):
            target = (source.parent / link).resolve()
            if _is_mirrored(target) and (uri := _uri(target)) not in pages:
                pages[uri] = _as_page(target)
                if target.suffix == ".md":
                    unread.append(target)
    for uri, content in pages.items():
        files.append(File.generated(config, uri, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    uri = page.file.src_uri
    return markdown if uri.startswith(f"{MIRROR}/") else _relink(markdown, DOCS / uri)


def _is_mirrored(path: Path) -> bool:
    return path.is_file() and path.is_relative_to(ROOT) and not path.is_relative_to(DOCS)


def _uri(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"{MIRROR}/{path.relative_to(ROOT).as_posix().removesuffix('.md').lstrip('.')}.md"


def _relink(markdown: str, source: Path) -> str:
    """A link to nothing is left as it is, for MkDocs to refuse."""

    def on_site(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if not (target.is_file() and target.is_relative_to(ROOT)):
            return link[0]
        return os.path.relpath(_uri(target), Path(_uri(source)).parent)

    return _RELATIVE_LINK.sub(on_site, markdown)


def _as_page(path: Path) -> str:
    if path.suffix == ".md":
        return _relink(path.read_text(), path)
    return f"# {path.relative_to(ROOT)}\n\n{_code(path.read_text(), path.suffix[1:])}"


def _code(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield "Each command prints this with `--help`. [The glossary](glossary.md) has the terms."
    yield from _help(typer.main.get_command(app), "csm-mab", None)


def _help(command, name: str, parent) -> Iterator[str]:
    settings = command.context_settings | {"terminal_width": 84, "max_content_width": 84}
    context = command.context_class(command, info_name=name, parent=parent, **settings)
    yield f"## {context.command_path}"
    yield _code(command.get_help(context), "text")
    for child_name, child in getattr(command, "commands", {}).items():
        if not child.hidden:
            yield from _help(child, child_name, context)


def _api() -> Iterator[str]:
    yield "# Python API"
    yield "[The guide](python.md) has examples. [The glossary](glossary.md) has the terms."
    for package in (csm_lab, sdr_node):
        yield f"## {package.__name__}"
        yield inspect.getdoc(package)
        for name in package.__all__:
            yield f"### {package.__name__}.{name}"
            yield from _describe(*_definition(getattr(package, name)))


def _definition(thing) -> tuple[ast.ClassDef | ast.FunctionDef, list[str]]:
    """It is read from the source, since a compiled class has lost its signatures."""
    source = ROOT.joinpath(*thing.__module__.split(".")).with_suffix(".py").read_text()
    (node,) = (n for n in ast.parse(source).body if getattr(n, "name", "") == thing.__name__)
    return node, source.splitlines()


def _describe(node: ast.ClassDef | ast.FunctionDef, lines: list[str]) -> Iterator[str]:
    declared = _header(node, lines)
    if isinstance(node, ast.ClassDef):
        declared += _attributes(node, lines)
    yield _code(textwrap.dedent("\n".join(declared)).removesuffix(":"), "python")
    yield ast.get_docstring(node) or ""
    if isinstance(node, ast.ClassDef):
        for member in node.body:
            if isinstance(member, ast.FunctionDef) and _is_public(member.name):
                yield f"#### `{node.name}.{member.name}`"
                yield from _describe(member, lines)


def _header(node: ast.ClassDef | ast.FunctionDef, lines: list[str]) -> list[str]:
    first = min(each.lineno for each in [node, *node.decorator_list])
    return [line for line in lines[first - 1 : node.body[0].lineno - 1] if line.strip()]


def _attributes(node: ast.ClassDef, lines: list[str]) -> list[str]:
    """The public ones, each under its `#:` comment."""
    found = []
    for member in node.body:
        if isinstance(member, ast.Assign | ast.AnnAssign) and _is_public(ast.unparse(member)):
            first = member.lineno - 1
            while lines[first - 1].lstrip().startswith("#:"):
                first -= 1
            found += lines[first : member.end_lineno]
    return found


def _is_public(name: str) -> bool:
    return name == "__init__" or not name.startswith("_")
