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


# The functions of ufo2ft that fontmake calls, and the class that each must use.
_COMPILERS = {
    "compileTTF": TTFPreProcessor,
    "compileInterpolatableTTFsFromDS": TTFInterpolatablePreProcessor,
    "compileVariableTTFs": TTFInterpolatablePreProcessor,
}


@contextmanager
def in_cu2qus_place(device: Any = None) -> Iterator[None]:
    """Inside this block, ufo2ft compiles TrueType with our pre-processors, or not at all."""
    with ExitStack() as undo:

        def wrap(owner: Any, name: str, wrapper: Callable[..., Any], *extra: Any) -> None:
            if not hasattr(owner, name):
                raise HooksChanged(f"it has no {name}")
            original = getattr(owner, name)
            undo.callback(setattr, owner, name, original)
            setattr(owner, name, functools.wraps(original)(wrapper(original, *extra)))

        for name in _COMPILERS:
            wrap(ufo2ft, name, _with_our_class, name, device)
        for theirs in stock.TTFPreProcessor, stock.TTFInterpolatablePreProcessor:
            wrap(theirs, "process", _only_for_ours)
        # We choose the deltas to leave out, to measure their effect, and varLib then does so again.
        if hasattr(iup, "iup_contour_optimize"):
            wrap(iup, "iup_contour_optimize", _remembering)
        yield


def _remembering(function: Callable[..., Any]) -> Callable[..., Any]:
    """A pure function from two lists of points to another, with a cache."""

    @functools.lru_cache(REMEMBERED_CONTOURS)
    def cached(deltas: Any, points: Any, *rest: Any, **named: Any) -> Any:
        return function(list(deltas), list(points), *rest, **named)

    def call(deltas: Any, points: Any, *rest: Any, **named: Any) -> Any:
        return list(cached(tuple(deltas), tuple(points), *rest, **named))

    return call


def _with_our_class(compile: Callable[..., Any], name: str, device: Any) -> Callable[..., Any]:
    def call(source: Any, **options: Any) -> Any:
        if "preProcessorClass" in options:
            raise HooksChanged("fontmake brings a pre-processor of its own")
        ours: Any = type("PreProcessor", (_COMPILERS[name],), {"device": device})
        if name == "compileVariableTTFs":
            ours._extents = variable_font_extents(source, options.get("variableFontNames"))
        return compile(source, **options, preProcessorClass=ours)

    return call


def _only_for_ours(process: Callable[..., Any]) -> Callable[..., Any]:
    def call(self: Any) -> Any:
        if not isinstance(self, tuple(_COMPILERS.values())):
            raise HooksChanged("fontmake reached cu2qu by a way that we do not know")
        return process(self)

    return call
