"""Run fontmake with our pre-processors. It has no option for them, so its calls are wrapped."""

import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import ufo2ft
from fontTools.varLib import iup
from ufo2ft import preProcessor as stock

from jaxbez.fonts.sources.spaces import variable_font_extents
from jaxbez.fonts.ufo2ft.preprocessors import (
    HooksChanged,
    TTFInterpolatablePreProcessor,
    TTFPreProcessor,
)

# Contours whose inferred deltas are remembered, at a few kilobytes each. A larger family has them
# worked out twice.
REMEMBERED_CONTOURS = 1 << 16


def _for_variable_fonts(document: Any, options: dict[str, Any]) -> type:
    extents = variable_font_extents(document, options.get("variableFontNames"))
    return type("PreProcessor", (TTFInterpolatablePreProcessor,), {"_extents": extents})


# The functions of ufo2ft that fontmake calls, and the class for a call's source and options.
_COMPILERS: dict[str, Callable[[Any, dict[str, Any]], type]] = {
    "compileTTF": lambda *_: TTFPreProcessor,
    "compileInterpolatableTTFsFromDS": lambda *_: TTFInterpolatablePreProcessor,
    "compileVariableTTFs": _for_variable_fonts,
}


@contextmanager
def in_cu2qus_place(device: Any = None) -> Iterator[None]:
    """Inside this block, ufo2ft compiles TrueType with our pre-processors, or not at all."""
    with ExitStack() as undo:

        def wrap(owner: Any, name: str, wrapper: Callable[..., Any], extra: Any) -> None:
            if not hasattr(owner, name):
                raise HooksChanged(f"it has no {name}")
            original = getattr(owner, name)
            undo.callback(setattr, owner, name, original)
            setattr(owner, name, functools.wraps(original)(wrapper(original, extra)))

        for name, choose in _COMPILERS.items():
            wrap(ufo2ft, name, functools.partial(_with_our_class, device=device), choose)
        wrap(stock.TTFPreProcessor, "process", _only_for, TTFPreProcessor)
        wrap(
            stock.TTFInterpolatablePreProcessor, "process", _only_for, TTFInterpolatablePreProcessor
        )
        # We choose the deltas to leave out, to measure their effect, and varLib then does so again.
        if hasattr(iup, "iup_contour_optimize"):
            wrap(iup, "iup_contour_optimize", _remembering, REMEMBERED_CONTOURS)
        yield


def _remembering(function: Callable[..., Any], size: int) -> Callable[..., Any]:
    """A pure function from two lists of points to another, with a cache."""

    @functools.lru_cache(size)
    def cached(deltas: Any, points: Any, *rest: Any, **named: Any) -> Any:
        return function(list(deltas), list(points), *rest, **named)

    def call(deltas: Any, points: Any, *rest: Any, **named: Any) -> Any:
        return list(cached(tuple(deltas), tuple(points), *rest, **named))

    return call


def _with_our_class(compile: Callable[..., Any], choose: Any, device: Any) -> Callable[..., Any]:
    def call(source: Any, **options: Any) -> Any:
        if "preProcessorClass" in options:
            raise HooksChanged("fontmake brings a pre-processor of its own")
        ours = type("PreProcessor", (choose(source, options),), {"device": device})
        return compile(source, **options, preProcessorClass=ours)

    return call


def _only_for(process: Callable[..., Any], ours: type) -> Callable[..., Any]:
    def call(self: Any) -> Any:
        if not isinstance(self, ours):
            raise HooksChanged("fontmake reached cu2qu by a way that we do not know")
        return process(self)

    return call
