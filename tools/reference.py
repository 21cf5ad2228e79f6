"""Write each entry of docs/api.md from its docstring. With --check, only say whether it is current.

An entry runs from a heading such as "### jaxbez.reduce" to the next heading. The rest of the page
is written by hand.
"""

import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs/api.md"
ENTRY = re.compile(r"^### (jaxbez\S+)\n.*?(?=^#{1,3} |\Z)", re.DOTALL | re.MULTILINE)

# The longest line of a signature that the site shows without scrolling.
WIDTH = 72


def signature(name: str, thing: Any) -> str:
    """A call with its defaults, as a block of code."""
    kinds, words = griffe.ParameterKind, []
    stars = {kinds.var_positional: "*", kinds.var_keyword: "**"}
    for each in thing.parameters:
        if each.kind == kinds.keyword_only and not any(word[0] == "*" for word in words):
            words.append("*")
        if each.kind in stars:
            words.append(stars[each.kind] + each.name)
        elif each.default is not None:
            constant = thing.module.members.get(str(each.default))
            value = str(each.default if constant is None else constant.value)
            words.append(f"{each.name}={value}".replace("'", '"'))
        elif each.name not in ("self", "cls"):
            words.append(each.name)
    call = f"{name}({', '.join(words)})"
    if len(call) > WIDTH:
        lines = textwrap.wrap(", ".join(words) + ",", WIDTH - 4, break_on_hyphens=False)
        call = "\n    ".join([f"{name}(", *lines]) + "\n)"
    return f"```py\n{call}\n```"


def prose(text: str) -> str:
    return text.replace("``", "`")


def item(name: object, text: str) -> str:
    """A line of a list. Several exceptions come as one name in brackets."""
    return f"- `{str(name).strip('()')}`: {prose(' '.join(text.split()))}"


def sections(thing: Any) -> Iterator[str]:
    """The blocks of Markdown for a docstring."""
    titles = {"parameters": "Arguments", "attributes": "Fields", "raises": "Raises"}
    parsed = thing.docstring.parse("google", warnings=False, returns_multiple_items=False)
    for section in parsed:
        kind, value = section.kind.value, section.value
        if kind == "text":
            yield prose(value)
        elif kind in titles:
            yield f"{titles[kind]}:"
            names = (each.annotation if kind == "raises" else each.name for each in value)
            yield "\n".join(map(item, names, (each.description for each in value)))
        elif kind == "returns":
            yield f"Returns: {prose(value[0].description)}"
        elif kind == "examples":
            yield from (f"```pycon\n{text}\n```" for _, text in value)
        else:
            raise ValueError(f"{thing.path} has a docstring section of the unknown kind {kind}")


def entry(name: str, thing: Any) -> Iterator[str]:
    """The blocks of Markdown for a function, or for a class with its fields and methods."""
    # A result class has no `__init__` in the source, and users do not make one.
    if thing.is_function or getattr(thing.members.get("__init__"), "lineno", 0):
        yield signature(name.removeprefix("jaxbez."), thing)
    yield from sections(thing)
    public = [each for key, each in thing.members.items() if key[0] != "_" and each.docstring]
    if fields := [each for each in public if each.is_attribute]:
        yield "\n".join(item(each.name, each.docstring.value) for each in fields)
    if not name.startswith("jaxbez.fonts"):  # The methods of those classes are other libraries'.
        for method in (each for each in public if each.is_function):
            yield f"#### {thing.name}.{method.name}"
            yield signature(method.name, method)
            yield from sections(method)


def current(page: str) -> str:
    """The page with every entry written anew."""
    package = griffe.load("jaxbez", search_paths=[ROOT])

    def write(match: re.Match[str]) -> str:
        thing = package[match[1].removeprefix("jaxbez.")]
        thing = thing.final_target if thing.is_alias else thing
        return "\n\n".join([f"### {match[1]}", *entry(match[1], thing), ""])

    return ENTRY.sub(write, page).rstrip() + "\n"


if __name__ == "__main__":
    old = PAGE.read_text(encoding="utf-8")
    new = current(old)
    if "--check" not in sys.argv:
        PAGE.write_text(new, encoding="utf-8")
    elif new != old:
        sys.exit("docs/api.md does not match the docstrings; run `make reference`")
