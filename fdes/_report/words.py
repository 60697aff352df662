"""Names, numbers and models as a reader would write them."""

import ast
import math
import re
from typing import Any

import numpy as np
import xarray as xr

from fdes._labels import show_label
from fdes._report.numbers import MISSING, figures
from fdes._status import EXPLANATIONS, Status

_LONGEST_MODEL_LINE = 88
# An option as `fdes._reading.request.option` spells it, or a bare flag.
_FLAG = re.compile(r"\s*(?:\S+=\S* )?(?<![^\s(`])[(`]?--[a-z][a-z-]*[)`]?")


def name_of(label: Any, longest: int | None = None) -> str:
    """A label from a user's file on one line, cut in the middle if it is too long."""
    text = f"{label:g}" if isinstance(label, float) else show_label(label)
    text = "".join(char if char.isprintable() else " " for char in text)
    if longest is None or len(text) <= longest:
        return text
    return f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def some_of(labels: Any, most: int = 6) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(name_of, labels[:most])) + more


def label_along(dim: Any, label: Any) -> str:
    """A label that stands alone: a bare number needs the name of its dimension."""
    if dim == "alpha":
        return level_words(label)
    is_number = getattr(label, "dtype", None) is not None and label.dtype.kind in "iuf"
    return f"{name_of(dim)} {name_of(label)}" if is_number else name_of(label)


def level_words(alpha: float) -> str:
    return f"α = {100 * alpha:.4g}%"


def confidence(alpha: float) -> str:
    """The level as a desk names it: 99% for a tail probability of 0.01."""
    return f"{100 * (1 - float(f'{alpha:.3g}')):.12g}%"


def rounded(value: float) -> str:
    """Three digits: 0.0123, 12.3, 12,300, 1.23m or 4.56bn."""
    value = float(f"{value:.3g}")
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if size <= abs(value) < 1e15:
            return figures(value / size, 3) + suffix
    return figures(value, 3)


def change(now: float, before: float) -> str:
    """Such as "up 4.1%"; empty unless both are positive."""
    if not (0 < now < math.inf and 0 < before < math.inf):
        return ""
    share = now / before - 1
    size = f"{abs(share):.{int(abs(share) < 0.0995)}%}"
    return "unchanged" if size == "0.0%" else f"{'up' if share > 0 else 'down'} {size}"


def without_flags(message: str) -> str:
    """A warning for a reader who runs no commands: its finding, less the remedies with flags."""
    if not _FLAG.search(message):
        return message
    finding, *rest = re.split(r"(?<=[.;]) ", message)
    kept = [_FLAG.sub("", finding), *(clause for clause in rest if not _FLAG.search(clause))]
    return re.sub(r";(?= [A-Z]|$)", ".", " ".join(kept))


def in_words(codes: Any) -> list[str]:
    return [EXPLANATIONS[Status(code)] for code in codes]


def period_of(result: xr.Dataset) -> str:
    """A day or a week where the result's own dates show that, and else just a period."""
    times = result.coords.get(result.attrs.get("dim", "time"))
    if times is None or times.dtype.kind != "M" or times.ndim != 1 or times.size < 3:
        return "period"
    return {1: "day", 7: "week"}.get(np.median(np.diff(times) / np.timedelta64(1, "D")), "period")


def next_span(result: xr.Dataset) -> str:
    horizon, unit = result.attrs.get("horizon", 1), period_of(result)
    return f"next {unit}" if horizon == 1 else f"next {horizon} {unit}s"


def ahead(result: xr.Dataset) -> str:
    span = next_span(result)
    return f"{'over' if span.endswith('s') else 'on' if span == 'next day' else 'in'} the {span}"


def units_of(array: xr.DataArray) -> str:
    units = name_of(array.attrs.get("units", "1"))
    return {"percent": "%", "1": "units of the data"}.get(units, units)


def amount(value: float, like: xr.DataArray) -> str:
    """A loss with its units, for a sentence."""
    units = units_of(like)
    suffix = {"%": "%", "units of the data": ""}.get(units, f" {units}")
    return MISSING if math.isnan(value) else rounded(value) + suffix


def _indented(node: ast.expr, lead: str, depth: int) -> list[str]:
    margin = "    " * depth
    line = margin + lead + ast.unparse(node)
    if len(line) <= _LONGEST_MODEL_LINE or not isinstance(node, ast.Call | ast.List):
        return [line]
    if isinstance(node, ast.List):
        opening, closing, parts = "[", "]", [("", item) for item in node.elts]
    else:
        opening, closing = f"{ast.unparse(node.func)}(", ")"
        parts = [("", item) for item in node.args]
        parts += [(f"{item.arg}=", item.value) for item in node.keywords]
    lines = [margin + lead + opening]
    for name, part in parts:
        lines += _indented(part, name, depth + 1)
        lines[-1] += ","
    return [*lines, margin + closing]


def model_in_full(model: str) -> str:
    """The `model` attribute, with nested models on lines of their own."""
    try:
        return "\n".join(_indented(ast.parse(model, mode="eval").body, "", 0))
    except (SyntaxError, ValueError):
        return model


def model_in_brief(model: str) -> str:
    """The `model` attribute if it is short, or else how its models are nested."""
    if len(model) <= _LONGEST_MODEL_LINE:
        return model
    try:
        return _outline(ast.parse(re.sub(r"<\w+>", "...", model), mode="eval").body)
    except (SyntaxError, ValueError):
        return model.partition("(")[0]


def _outline(node: ast.expr) -> str:
    if isinstance(node, ast.List):
        parts = [_outline(item) for item in node.elts]
        return f"{len(parts)} × {parts[0]}" if len(set(parts)) == 1 else " and ".join(parts)
    if not isinstance(node, ast.Call):
        return ""
    inner = [_outline(item.value) for item in node.keywords if item.arg in ("model", "models")]
    joint = " of " if any(item.arg == "models" for item in node.keywords) else " "
    return joint.join([ast.unparse(node.func), *inner])
