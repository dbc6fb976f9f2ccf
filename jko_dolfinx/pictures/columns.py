"""From histories to the panels that draw their columns."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..errors import ModelError
from ..output.result import Result
from .style import DECADES, UNIFORM, Style, plain

Columns: TypeAlias = str | Sequence[str | Sequence[str]] | None

_APART = 20  # a curve that is so many times lower than another would look flat beside it
_KINDS = ("mass", "min", "max", "inflow")


def panels_of(
    runs: Mapping[str, Result], columns: Columns, name: str | None, against: str, style: Style
) -> dict[str, Any]:
    """Return what `drawing/curves.py` takes."""
    style.check_keys(runs.values())
    chosen = _chosen(runs, columns, name)
    for column in (c for own in chosen for c in ([own] if isinstance(own, str) else own)):
        _check(column, list(dict.fromkeys(c for run in runs.values() for c in run.history)))
    for run in runs.values():
        _check(against, list(run.history))
    x = [run.history[against] / style.unit(against)[1] for run in runs.values()]
    return {
        "panels": [_panel(runs, x, group, style) for group in _grouped(runs, chosen, style)],
        "runs": len(runs),
        "title": plain(style.title),
        "xlabel": style.with_unit(style.xlabel or style.name(against), against),
        "ylabel": style.ylabel,
        "log_x": style.log_x,
    }


def _chosen(runs: Mapping[str, Result], columns: Columns, name: str | None) -> list[Any]:
    if columns is not None:
        chosen = [columns] if isinstance(columns, str) else columns
        lists = np.iterable(chosen) and all(np.iterable(own) and len(own) for own in chosen)
        if name is not None or not (lists and len(chosen)):
            raise ModelError(
                f"columns is {columns!r} and name is {name!r}. Give either a list of the history's "
                "columns, such as ['energy', 'max_u'], or the name of a species."
            )
        return list(chosen)
    for run in runs.values() if name is not None else ():
        if run.names[run._row(name)] not in run._species:
            raise ModelError(f"{name!r} is a field, and has no mass. Name a species, or none.")
    species = [name] if name else [own for run in runs.values() for own in run._species]
    shown = any(  # variables alone may have no energy
        run._species != run._variables or run.history["energy"].any() for run in runs.values()
    )
    return [*["energy"] * shown, *dict.fromkeys(f"mass_{own}" for own in species)]


def _check(column: object, known: list[str]) -> None:
    if column not in known:
        raise ModelError(f"the history has no column {column!r}. It has {known}.")


def _kind(column: str) -> str:
    prefix = column.partition("_")[0]
    return prefix if prefix in _KINDS and prefix != column else ""


def _shared_kind(columns: list[str]) -> str:
    kinds = set(map(_kind, columns))
    return kinds.pop() if len(kinds) == 1 else ""


def _grouped(runs: Mapping[str, Result], chosen: list[Any], style: Style) -> list[list[str]]:
    """Neighbours of one kind and unit share a panel, unless their sizes are far apart."""

    def size(column: str) -> float:
        values = [run.history[column] for run in runs.values() if column in run.history]
        return float(np.fmax.reduce(np.abs(np.concatenate(values)))) / style.unit(column)[1]

    def alike(own: Any) -> object:
        return (_kind(own), style.unit(own)[0]) if isinstance(own, str) and _kind(own) else id(own)

    groups: list[list[str]] = []
    for _, (first, *rest) in itertools.groupby(chosen, alike):
        if not isinstance(first, str):
            groups.append(list(first))
            continue
        left = [first, *rest]
        while left:
            least = 0 if style.log_values else max(map(size, left)) / _APART
            groups.append([column for column in left if not size(column) < least])
            left = [column for column in left if column not in groups[-1]]
    return groups


def _panel(
    runs: Mapping[str, Result], x: list[Any], group: list[str], style: Style
) -> dict[str, Any]:
    pairs = itertools.product(enumerate(runs.values()), enumerate(group))
    lines = [
        {"x": x[r], "y": run.history[column] / style.unit(column)[1], "run": r, "column": c}
        for (r, run), (c, column) in pairs
        if column in run.history
    ]
    signs = [_sign(line["y"]) if np.any(line["y"]) else 1 for line in lines]
    log = style.log_values and all(signs) and any(np.any(line["y"]) for line in lines)
    signs = signs if log else [1] * len(lines)
    for line, sign in zip(lines, signs, strict=True):
        line["y"] = sign * line["y"]
    label = _label(lines, signs, list(runs), group, style)
    values = np.concatenate([line["y"] for line in lines])
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    least = high / 10**DECADES
    too_deep = log and ((values > 0) & (values < least)).any()
    return {
        "lines": lines,
        "label": label,
        "log": log,
        "limits": style.limits or ((least, 2 * high) if too_deep else None),
        # Or the round-off in a conserved total would fill the axis.
        "from_zero": _shared_kind(group) == "mass" or high - low <= UNIFORM * abs(high),
    }


def _label(
    lines: list[dict[str, Any]], signs: list[int], runs: list[str], group: list[str], style: Style
) -> str:
    """Give each line its entries in the legends, and return the label of the panel's axis.

    A minus sign and a unit stand on the axis if all lines share them, and else in the legend.
    """
    kind, all_turned = _shared_kind(group), max(signs) < 0
    one_unit = len({style.unit(own)[0] for own in group}) == 1
    for line, sign in zip(lines, signs, strict=True):
        column, run = group[line["column"]], plain(runs[line["run"]])
        for key, text in (("label", _short(column, kind, style)), ("long", _long(column, style))):
            text = "−" * (sign < 0 and not all_turned) + text
            text = text if one_unit else style.with_unit(text, column)
            alone = key == "label" and run and len(group) == 1
            line[key] = run if alone else ", ".join(filter(None, [text, run]))
    label = kind if kind and len(group) > 1 else ", ".join(_long(own, style) for own in group)
    label = "−" * all_turned + label
    return style.with_unit(label, group[0]) if one_unit else label


def _sign(values: np.ndarray) -> int:
    """Return ±1 if all that a logarithmic scale would show has that sign, and otherwise 0."""
    shown = values[np.abs(values) > np.fmax.reduce(np.abs(values)) / 10**DECADES]
    return int((shown > 0).any()) - int((shown < 0).any())


def _short(column: str, kind: str, style: Style) -> str:
    """Leave out the kind that the panel is labelled with."""
    if column in (style.labels or {}) or not kind:
        return _long(column, style)
    return style.name(column.removeprefix(f"{kind}_"))


def _long(column: str, style: Style) -> str:
    if column in (style.labels or {}) or not (kind := _kind(column)):
        return style.name(column)
    return f"{kind} of {style.name(column.removeprefix(f'{kind}_'))}"
