"""Plain data from YAML, built from the parser's events.

PyYAML's own loader reads `1e-7` as text, `no` as false and `010` as 8, keeps the last of two equal
keys, and overflows the stack on deep nesting. Here scalars follow YAML 1.2, and no tag makes an object.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import yaml

from hetbeam.errors import InputError
from hetbeam.network.limits import MAX_ALIASED_VALUES, MAX_DEPTH, check_limit

_WORDS: dict[str, Any] = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS |= {f"{sign}.inf": float(f"{sign}inf") for sign in ("", "+", "-")} | {".nan": float("nan")}
_INTEGER = re.compile(r"[+-]?(0|[1-9][0-9]{0,30}|[1-9][0-9]{0,2}(_[0-9]{3}){1,9})")
_FLOAT = re.compile(r"[+-]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|[0-9]+[eE][+-]?[0-9]+)")
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD + kind for kind in ("str", "int", "float", "bool", "null", "seq", "map"))}


def parse_yaml(text: str, text_keys: Collection[str] = ()) -> Any:
    try:
        return _Builder(text, text_keys).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        near = "".join(text.split("\n", line + 1)[max(line - 1, 0) : line + 1])
        cure = "Indent with spaces, not tabs" if "\t" in near else "Check the indents, brackets and quotes"
        if "\u00a0" in near:
            cure = "Retype the no-break space there as a plain one"
        raise InputError(f"line {line + 1} is not valid YAML ({error.problem}). {cure}.") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"it is not valid YAML ({str(error).splitlines()[0]}).") from None


def _scalar(text: str) -> Any:
    if _FLOAT.fullmatch(text):
        return float(text)
    if _INTEGER.fullmatch(text):
        return int(text)
    return _WORDS.get(text.lower(), text)


def _error(event: Any, message: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {message}")


class _Builder:
    def __init__(self, text: str, text_keys: Collection[str]) -> None:
        self.events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.text_keys = text_keys
        self.anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many values it holds
        self.values = 0
        self.aliased = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), 0)
                if value is not None and found is not None:
                    raise _error(event, "a second document starts here. Keep one in each file.")
                found = found if value is None else value
        return found

    def value(self, event: Any, depth: int, as_text: bool = False) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if depth > MAX_DEPTH:
            raise _error(event, f"nested more than {MAX_DEPTH} deep, which is the limit.")
        if event.tag not in _TAGS:
            raise _error(event, f"the tag {event.tag} is not read. Write plain numbers, text and lists.")
        before = self.values
        self.values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            typed = not event.style if event.tag is None else event.tag not in ("!", _STANDARD + "str")
            value = _scalar(event.value) if typed else event.value
            if as_text and value is not None:
                value = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.value(item, depth + 1, as_text))
        else:
            value = self.mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: list[Any] = []
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key = self.value(event, depth, as_text=True)
            if not isinstance(key, str):
                raise _error(event, "a key must be plain text.")
            if key in own:
                raise _error(event, f"the key {key!r} is repeated. Keep one.")
            value = self.value(next(self.events), depth, key in self.text_keys)
            if key == "<<" and not getattr(event, "style", None):
                merged += value if isinstance(value, list) else [value]
            else:
                own[key] = value
        for defaults in merged:
            if not isinstance(defaults, dict):
                raise _error(event, "<< must name a mapping.")
            own = defaults | own
        return own

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise _error(event, f"*{event.anchor} names no earlier anchor. Quote it if it is text.")
        value, size = self.anchors[event.anchor]
        self.values += size
        self.aliased += size
        check_limit("values behind YAML aliases", self.aliased, MAX_ALIASED_VALUES, "write them out")
        return value
