"""Describes the Python names, the commands and the catalog keys of whichever lakeshore is imported."""

import inspect
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import yaml

import lakeshore

UNKNOWN = "zzzz"  # like no key, so that its refusal lists the known ones
MISSING = "missing.laz"
RULES = "(rule set)"  # stands before the keys of a rule set, to tell them from the catalog's

_RULE_SET = {
    "version": 1,
    "density": 1,
    "no_echo": "water",
    "classes": {"water": {"code": 1, "name": "Water", "colour": "#0000ff"}},
    "stages": [{"name": "mask", "cell": 1, "rules": [], "otherwise": "water"}],
}
# The keys that a section must have before those below it are looked at.
_REQUIRED = {
    "": {"points": [MISSING], "images": ["missing.tif"]},
    "points[]": {"path": MISSING},
    "images[]": {"path": "missing.tif"},
    "end_members": {name: [1, 1, 1, 1] for name in ("bright", "dark", "dead")},
    "stages[]": _RULE_SET["stages"][0],
    RULES: _RULE_SET,
}


def parameters(function):
    """As in its `def`, without annotations: ["inputs", "output=None", "*", "client=None"]."""
    found = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    words = []
    for parameter in found:
        if parameter.kind is parameter.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        default = parameter.default
        default = int(default) if isinstance(default, float) and default.is_integer() else default
        words.append(str(parameter.replace(annotation=parameter.empty, default=default)))
    if count := sum(own.kind is own.POSITIONAL_ONLY for own in found):
        words.insert(count, "/")
    return words


def members(thing):
    """The parameters of each public method of a class or an object, and "attribute" for the rest."""
    names = {name for name in dir(thing) if not name.startswith("_")} - set(dir(Exception))
    static = {name: inspect.getattr_static(thing, name) for name in sorted(names)}
    return {name: parameters(own) if inspect.isfunction(own) else "attribute" for name, own in static.items()}


def describe_python():
    listing = {}
    for name in sorted(lakeshore.__all__):
        thing = getattr(lakeshore, name)
        if not callable(thing):
            listing[name] = "attribute"
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            listing[name] = "exception"
        else:
            listing[name] = parameters(thing)
        if inspect.isclass(thing):
            listing |= {f"{name}.{member}": own for member, own in members(thing).items()}
    return listing


def command(*arguments):
    """What the command line prints. It must end with status 0."""
    words = [sys.executable, "-P", "-m", "lakeshore", *map(str, arguments)]
    ended = subprocess.run(words, capture_output=True, text=True, env=os.environ | {"COLUMNS": "80"})
    assert ended.returncode == 0, f"lakeshore {' '.join(words[4:])}: {ended.returncode}\n{ended.stderr}"
    return ended.stdout


def describe_commands():
    """The arguments and flags of each command, from its --help."""
    top = command("--help")
    names = sorted(entry.split()[0] for entry in _entries(top, "Commands"))
    with ThreadPoolExecutor(2) as pool:
        pages = pool.map(lambda name: command(name, "--help"), names)
    pages = {"lakeshore": top} | {f"lakeshore {name}": page for name, page in zip(names, pages, strict=True)}
    return {name: {"arguments": _arguments(page), "flags": _flags(page)} for name, page in pages.items()}


def _entries(page, title):
    section = re.search(rf"^{title}:\n((?:  .*\n)*)", page, re.MULTILINE)
    return re.findall(r"^  (\S.*(?:\n   .*)*)", section[1], re.MULTILINE) if section else []


def _traits(entry):
    notes = re.search(r"\[((?:default: |required)[^\]]*)\]$", " ".join(entry.split()))
    return [own for own in notes[1].split("; ") if own.startswith(("default", "required"))] if notes else []


def _arguments(page):
    return [
        ["many" if "..." in re.split(r"\s\s", entry)[0] else "one", *_traits(entry)]
        for entry in _entries(page, "Arguments")
    ]


def _flags(page):
    flags = {}
    for entry in _entries(page, "Options"):
        names, value = re.match(r"(-[\w-]+(?:(?:, | / )-[\w-]+)*)( \S+)?", entry).groups()
        choices = re.findall(r"\w+", value) if re.fullmatch(r" [<\[]\w+(\|\w+)+[>\]]", value or "") else []
        traits = ["value" if value else "switch", *(f"choice: {own}" for own in choices), *_traits(entry)]
        flags |= {name: list(traits) for name in re.findall(r"-[\w-]+", names)}
    return flags


def refusal(place, content, folder):
    """What `plan` says to `content` at a place such as "points[].crs". `*` is a name that the user chooses.

    The point file is missing, so even a valid catalog is refused before any work starts.
    """
    steps = place.split(".") if place else []
    for depth in reversed(range(len(steps))):
        step, parent = steps[depth], steps[depth - 1] if depth else ""
        content = [content] if step.endswith("[]") else content
        if step == RULES:
            (folder / "rules.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
            content = {"products": {"wetland": {"rules": str(folder / "rules.yaml")}}}
        else:
            content = {step.removesuffix("[]").replace("*", "1"): content}
        content = _REQUIRED.get(parent, {}) | content
    try:
        lakeshore.plan(content, folder / "out")
    except lakeshore.LakeshoreError as error:
        return str(error)
    raise AssertionError(f"A catalog without its files was accepted: {content}")


def refused_key(section, keys, folder):
    """The first of `keys` that a section refuses as unknown, or None, and the whole message."""
    content = dict.fromkeys(keys, 1 if section.endswith("thresholds") else None)
    message = refusal(section, content | {"version": 1} if section == RULES else content, folder)
    if found := re.search(r"unknown key '([^']*)'", message):
        parent, _, key = found[1].rpartition(".")
        return key if parent == _spelt(section) else None, message
    found = re.search(r"(?:unknown product|no threshold) '([^']*)'", message)
    return found and found[1], message


def refuses_value(key, value, folder):
    """The message if it is about this key's value, or else None."""
    message = refusal(key, value, folder)
    return message if f"'{_spelt(key)}' must be" in message.replace("[1]", ".1") else None


def _spelt(place):
    return place.removeprefix(RULES).removeprefix(".").replace("[]", "[0]").replace("*", "1")


def describe_catalog(folder):
    """The keys of each section and the choices of each key, as lakeshore's refusals list them."""
    sections, choices, places = {}, {}, ["", RULES]
    while places:
        place = places.pop()
        # With `path`, a section that is either a file or values takes its other form.
        for keys in ([UNKNOWN], [UNKNOWN, "path"]):
            key, message = refused_key(place, keys, folder)
            if key == UNKNOWN:
                listed = re.search(r"Choose from: (.*)\.$", message)[1].split(", ")
                sections[place] = sorted({*sections.get(place, ()), *listed})
        for key in sections.get(place, ()):
            below = f"{place}.{key}".removeprefix(".")
            places += [below, f"{below}[]", f"{below}.*"]
        message = place not in ("", RULES) and refuses_value(place, UNKNOWN, folder)
        if message and (found := re.search(r"must be (['\d].* or .*), but", message)):
            choices[place] = yaml.safe_load(f"[{found[1].replace(' or ', ', ')}]")
    return {"sections": dict(sorted(sections.items())), "choices": dict(sorted(choices.items()))}
