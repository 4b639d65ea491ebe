"""Safe YAML in which `1e-7` is a number, a repeated key is an error, and aliases are bounded."""

import os
import re
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from pensdpy.errors import ConfigError

MOST_REPEATED = 1_000_000  # characters that the aliases of one text may stand for


class _Loader(yaml.SafeLoader):
    def __init__(self, text: str | bytes) -> None:
        super().__init__(text)
        self._lengths: dict[Any, int] = {}
        self._repeated = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Aliases of aliases grow exponentially, so their length is added up before anything follows them."""
        event, node = self.peek_event(), super().compose_node(parent, index)
        if not isinstance(event, yaml.AliasEvent):
            self._lengths[node] = self._length(node)
        elif node not in self._lengths:
            raise _fault(f"{event.anchor!r} contains itself", event)
        else:
            self._repeated += self._lengths[node]
            if self._repeated > MOST_REPEATED:
                raise _fault(f"the aliases expand to more than the limit of {MOST_REPEATED:,} characters", event)
        return node

    def _length(self, node: Any) -> int:
        if isinstance(node, yaml.ScalarNode):
            return 1 + len(node.value)
        parts = chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value
        return 1 + sum(self._lengths[part] for part in parts)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError, OverflowError):  # PyYAML trusts a tag to fit
            raise _fault(f"this is no valid {node.tag.rpartition(':')[2]}", node) from None

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise _fault(f"{key.value!r} is given twice", key)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _fault(problem: str, place: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)


# YAML 1.1 wants a dot and a signed exponent in a number.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)


def parse_yaml(text: str | bytes, source: str) -> Any:
    """`source` names the text in an error. Bytes may be UTF-8 or, with a byte-order mark, UTF-16."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f"{source}, line {mark.line + 1}" if mark else source
        hint = "; the text has no-break spaces, which YAML does not take for spaces" if _has_no_break(text) else ""
        raise ConfigError(f"{place}: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        raise ConfigError(f"{source}, position {error.position}: {error.reason}; save the file as UTF-8") from None
    except RecursionError:
        raise ConfigError(f"{source}: it is nested too deeply") from None
    except (ValueError, OverflowError) as error:  # an escape that names no character
        raise ConfigError(f"{source}: {error}") from None


def read_yaml(path: str | os.PathLike[str]) -> dict[Any, Any]:
    """The mapping that a file holds; an empty file holds an empty one."""
    try:
        data = parse_yaml(Path(path).read_bytes(), os.fspath(path))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    if not isinstance(data, dict | None):
        raise ConfigError(f"{path}: expected lines of the form 'key: value'")
    return data or {}


def _has_no_break(text: str | bytes) -> bool:
    return "\N{NO-BREAK SPACE}" in (text if isinstance(text, str) else text.decode(errors="ignore"))
