"""Reads the YAML and JSON documents that users give, such as catalogs, rule sets and fitted models.

A document is checked against a pydantic model, with messages that name the key at fault. Harmless variants
are accepted: another case or spacing of a key or a choice, a decimal comma, and common forms of a date.
"""

import copy
import datetime
import json
import re
import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from lakeshore.errors import LakeshoreError, suggest
from lakeshore.text import plain, read_text

_LARGEST = 16 << 20  # bytes
_DEEPEST = 30  # levels of nesting
_MOST_VALUES = 1_000_000  # with every alias written out
_LAYOUT = re.compile(r"^[ \xa0-]+|:\xa0+", re.MULTILINE)
_EXPECTED = {
    "model_type": "must hold keys and values",
    "dict_type": "must hold keys and values",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
    "string_type": "must be text",
    "float_parsing": "must be a number, with a point for decimals",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "int_type": "must be a whole number",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
}
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(\d\d?|\d{4,}))")  # 1,500 could be either
_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_LARGEST_MODEL = 20_000_000  # bytes


class Section(BaseModel):
    """The base of the models for a document and its parts. It refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, content: Any) -> Any:
        """Accept keys in any case and with spaces or hyphens, and suggest a valid key for an unknown one."""
        if not isinstance(content, dict):
            return content
        names = [field.alias or name for name, field in cls.model_fields.items()]
        content = respell_keys(content, names)
        for key in content:
            if key not in names:
                context = {"key": str(key), "advice": suggest(str(key), names)}
                raise PydanticCustomError("unknown_key", "unknown key", context)
        return content


def respell_keys(content: Mapping[Any, Any], names: Iterable[str]) -> dict[Any, Any]:
    """Return `content` with its keys spelt as in `names`, where only case, spaces or hyphens differ.

    A key that is there in two spellings keeps both, and is then refused.
    """
    spellings, spelt = {plain(name): name for name in names}, {}
    for key, value in content.items():
        name = spellings.get(plain(str(key)), key)
        spelt[key if name in content or name in spelt else name] = value
    return spelt


Model = TypeVar("Model", bound=Section)


_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):
    """A safe loader that refuses a repeated key. YAML would keep the last, and silently drop a setting."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_document(path: Path) -> dict[str, Any]:
    """Read a YAML file that must hold keys and values."""
    text = read_text(path, _LARGEST, "a YAML file")
    # Text pasted from a web page has no-break spaces where YAML needs plain ones.
    text = _LAYOUT.sub(lambda found: found[0].replace("\xa0", " "), text)
    document = parse(text, str(path))
    if not isinstance(document, dict):
        found = "is empty" if document is None else "holds no keys"
        raise LakeshoreError(f"{path} {found}. It must be YAML, with lines such as 'key: value'.")
    return document


def parse(text: str, origin: str) -> Any:
    """Parse YAML text within limits of size and depth. `origin` names it in error messages."""
    try:
        _check_size(text, origin)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = "Indent with spaces, and put single quotes around text that holds * : # or \\."
        advice = "Keep one." if "twice" in str(error.problem) else advice
        raise LakeshoreError(f"{origin}{line} is not valid YAML: {error.problem}. {advice}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:
        raise LakeshoreError(f"{origin} is not valid YAML: {str(error).splitlines()[0]}.") from None


def validate(model: type[Model], content: Any, origin: str, within: Sequence[str] = ()) -> Model:
    """Check `content` against a model, and return the model. Raise for the first fault that has no repair.

    For the message, `origin` names the document, and `within` the keys that `content` stands under.
    """
    while True:
        try:
            return model.model_validate(content)
        except ValidationError as error:
            content, faults = copy.deepcopy(content), error.errors()
            if left := [fault for fault in faults if not _repair(content, fault)]:
                raise LakeshoreError(f"{origin}: {_explain(left[0], within)}") from None


def _repair(content: Any, fault: ErrorDetails) -> bool:
    """Replace the value at fault, in place, with the one that was meant. Return whether there was one."""
    if (meant := respelt(fault)) is None:
        return False
    parent, place = None, None
    for step in (part for part in fault["loc"] if not str(part).startswith("(")):
        keys = {plain(str(key)): key for key in content} if isinstance(content, dict) else {}
        if isinstance(content, list) and isinstance(step, int):
            parent, place = content, step
        elif plain(str(step)) in keys:
            parent, place = content, keys[plain(str(step))]
        else:
            continue  # this key is not written, since a bare value stands for its section
        content = parent[place]
    if parent is None or not isinstance(content, str) or content != fault["input"]:
        return False
    parent[place] = meant  # type: ignore[index]
    return True


def _check_size(text: str, origin: str) -> None:
    """Refuse YAML that is too deep or large, from the parser's events and before any alias is expanded."""
    values, sizes, opened = 0, dict[str, int](), []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            sizes[event.anchor or ""] = _MOST_VALUES  # an alias inside its own anchor has no end
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor or ""] = values - before
        values += sizes.get(event.anchor or "", 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > _DEEPEST:
            raise LakeshoreError(f"{origin} is nested over {_DEEPEST} levels deep. Check its brackets.")
        if values > _MOST_VALUES:
            raise LakeshoreError(
                f"{origin} holds over {_MOST_VALUES:,} values, with its aliases written out. Name a "
                "folder or an index in place of each file."
            )


def yaml_scalar(text: str) -> str:
    """Write text as a YAML value, in quotes unless YAML is sure to read it back as the same text."""
    bare = re.fullmatch(r"[a-zA-Z]([ ]?[\w/.*-])*(:\d+)?", text) and not re.fullmatch(
        r"null|true|false|yes|no|on|off", text, re.IGNORECASE
    )
    return text if bare else json.dumps(text, ensure_ascii=not text.isprintable())


def _explain(error: ErrorDetails, within: Sequence[str]) -> str:
    """Word a pydantic error for the user, with the full key."""
    context = error.get("ctx", {})
    steps = [*within, *error["loc"], *([context["key"]] if error["type"] == "unknown_key" else [])]
    steps = [step for step in steps if not str(step).startswith("(")]  # the tag of a union's member
    key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).removeprefix(".")
    if error["type"] == "unknown_key":
        return f"unknown key '{key}'. {context['advice']}"
    if error["type"] == "missing":
        return f"'{key}' is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}: {context['error']}" if key else str(context["error"])
    expected = _EXPECTED.get(error["type"]) or error["msg"].replace("Input should", "must")
    found = "empty" if error["input"] is None else reprlib.repr(error["input"])
    return f"'{key}' {expected}." if "empty" in expected else f"'{key}' {expected}, but is {found}."


def respelt(error: ErrorDetails) -> Any:
    """Return the value that was meant by a decimal comma or a choice in another spelling, or else None."""
    if not isinstance(text := error["input"], str):
        return None
    if error["type"] == "float_parsing" and _DECIMAL_COMMA.fullmatch(text.strip()):
        return float(text.replace(",", "."))
    choices = re.findall(r"'([^']*)'", error["ctx"]["expected"]) if error["type"] == "literal_error" else []
    return next((choice for choice in choices if plain(choice) == plain(text)), None)


def parse_date(value: Any) -> datetime.date:
    """Parse a date in ISO or another unambiguous form. Raises ValueError with the reason."""
    text = str(value).strip()
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text).date()
    forms, words = list(_DATES), " ".join(re.findall(r"\d+|[^\W\d]{3,}", text))
    if re.fullmatch(r"\d\d?\D+\d\d?\D+\d{4}", text):
        forms = ["%d %m %Y"] if "." in text else ["%d %m %Y", "%m %d %Y"]
    dates = set()
    for form in forms:
        with suppress(ValueError):
            dates.add(datetime.datetime.strptime(words, form).date())
    if len(dates) != 1:
        problem = "could have its day or its month first" if dates else "is not a date"
        raise ValueError(f"'{text[:40]}' {problem}. Write it as in 2012-08-15.")
    return dates.pop()


def load_fitted_model(path: Path, kind: type[Model], command: str) -> Model:
    """Read and check the JSON file of a fitted model, which `command` writes.

    `kind` must have the fields `format` and `format_version`, with the current ones as their defaults.
    """
    name, latest = (kind.model_fields[key].default for key in ("format", "format_version"))
    cure = f"Give a file that `{command}` has written."
    try:
        content = json.loads(read_text(path, _LARGEST_MODEL, "a model"))
    except (ValueError, RecursionError) as error:
        raise LakeshoreError(f"{path} is not valid JSON ({error}). {cure}") from None
    if not isinstance(content, dict) or content.get("format") != name:
        raise LakeshoreError(f"{path} is not a model for this product: its 'format' is not '{name}'. {cure}")
    if isinstance(version := content.get("format_version"), int) and version > latest:
        raise LakeshoreError(
            f"{path} has format version {version}, and this lakeshore reads up to {latest}. "
            "Upgrade lakeshore."
        )
    return validate(kind, content, str(path))
