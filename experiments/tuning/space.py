"""The ranges and choices under a tuning file's key `search`."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Annotated, Any, TypeAlias

from pydantic import Field, model_validator

from pensdpy.errors import require
from pensdpy.experiments.study.schema import Section, at, validated

DIGITS = 3  # of a suggested number; more would be noise in a configuration

Number: TypeAlias = Annotated[int, Field(ge=-(10**15), le=10**15)] | Annotated[float, Field(allow_inf_nan=False)]


class Range(Section):
    """Of whole numbers if both ends are written as such."""

    low: Number
    high: Number
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> "Range":
        require(self.low < self.high, "low must be less than high")
        require(self.low > 0 or not self.log, "with log, low must be positive")
        return self


@dataclass(frozen=True)
class Choice:
    options: list[Any]


def space_of(search: Mapping[str, Any]) -> dict[str, Any]:
    """A list is a choice. A range may also stand inside a choice's mapping, and is then searched for it alone."""
    space = {}
    for key, value in search.items():
        with at(f"search.{key}"):
            space[key] = Choice(_with_ranges(value)) if isinstance(value, list) else _with_ranges(value)
            require(value != [] and space[key] != value, "give a list of choices, or a range as in {low: 1, high: 9}")
    return space


def suggested(trial: Any, node: Any, name: str = "") -> Any:
    """A point of the space, from an Optuna trial."""
    match node:
        case Range(low=int(), high=int()):
            return trial.suggest_int(name, node.low, node.high, log=node.log)
        case Range():
            value = trial.suggest_float(name, node.low, node.high, log=node.log)
            return float(min(max(float(f"{value:.{DIGITS}g}"), node.low), node.high))
        case Choice():
            place = trial.suggest_categorical(name, range(len(node.options)))
            return suggested(trial, node.options[place], f"{name}={place}")
        case dict():
            return {key: suggested(trial, item, f"{name}/{key}") for key, item in node.items()}
        case list():
            return [suggested(trial, item, f"{name}/{place}") for place, item in enumerate(node)]
    return node


def probes(node: Any) -> list[Any]:
    """A few points, among which every choice and both ends of every range occur."""
    match node:
        case Range():
            return [node.low, node.high]
        case Choice():
            return [point for option in node.options for point in probes(option)]
        case dict():
            return [dict(zip(node, point, strict=True)) for point in probes(list(node.values()))]
        case [_, *_]:
            parts = list(map(probes, node))
            return list(map(list, islice(zip(*map(cycle, parts), strict=True), max(map(len, parts)))))
    return [node]


def _with_ranges(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_with_ranges, value))
    if isinstance(value, dict) and "type" not in value and value.keys() & {"low", "high"}:
        return validated(Range, value)
    return {key: _with_ranges(item) for key, item in value.items()} if isinstance(value, dict) else value
