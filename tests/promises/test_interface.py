"""A program that was written for a release keeps working: the names, signatures, flags and catalog keys.

Like every test in this folder, these use the public interface alone, so that no change inside the package
is a reason to edit them. What takes a run to find out is in `test_stored.py`.
"""

import pytest

import lakeshore
from tests.promises import interface
from tests.promises.interface import MISSING, UNKNOWN
from tests.promises.releases import RELEASES, broken_commands, broken_members, listing

each_release = pytest.mark.parametrize("release", RELEASES)


def test_the_first_release_is_listed():
    assert listing("0.1.0", "release")["commit"].startswith("db540b0")


@each_release
def test_public_names_take_the_released_arguments(release):
    faults = broken_members(listing(release, "python"), interface.describe_python())
    assert not faults, "\n".join(faults)


@each_release
def test_commands_take_the_released_arguments_and_flags(release):
    faults = broken_commands(listing(release, "commands"), interface.describe_commands())
    assert not faults, "\n".join(faults)


@each_release
def test_catalogs_and_rule_sets_take_the_released_keys(release, tmp_path):
    """A key is known if the unknown one after it is the first to be refused."""
    faults = []
    for section, keys in listing(release, "catalog")["sections"].items():
        for key in keys:
            # With `path`, a section that is either a file or values takes its other form.
            forms = ([key, UNKNOWN], [key, UNKNOWN, "path"])
            answers = [interface.refused_key(section, form, tmp_path) for form in forms]
            if all(refused != UNKNOWN for refused, _ in answers):
                faults.append(f"'{key}' under '{section}': {answers[0][1]}")
    assert not faults, "\n".join(faults)


@each_release
def test_catalog_keys_take_the_released_choices(release, tmp_path):
    for key, choices in listing(release, "catalog")["choices"].items():
        assert interface.refuses_value(key, UNKNOWN, tmp_path), f"{key} is not checked"
        for choice in choices:
            assert not interface.refuses_value(key, choice, tmp_path)


@pytest.mark.parametrize("name", ["canopy", "cover", "trees"])
def test_a_product_of_ones_own_keeps_a_name_that_was_free(name, tmp_path):
    """The first release's notebook calls its product "canopy"."""
    product = lakeshore.Product(name, lambda points, shape: {}, {"share": "1"})
    with pytest.raises(lakeshore.LakeshoreError, match=MISSING):
        lakeshore.plan(tmp_path / MISSING, tmp_path / "out", products=[product])


@pytest.mark.parametrize(
    ("today", "breaks"),
    [
        ("a b=1 * c=2", False),
        ("a=0 b=1 d=3 * e=4 c=2", False),
        ("a b=1 c=2", False),
        ("x b=1 * c=2", True),
        ("a d=3 b=1 * c=2", True),
        ("a * b=1 c=2", True),
        ("a / b=1 * c=2", True),
        ("a b=5 * c=2", True),
        ("a b=1 * c", True),
        ("a b=1", True),
        ("a b=1 * c=2 d", True),
    ],
)
def test_a_signature_may_only_grow(today, breaks):
    assert bool(broken_members({"f": ["a", "b=1", "*", "c=2"]}, {"f": today.split()})) == breaks


@pytest.mark.parametrize(
    ("arguments", "flags", "breaks"),
    [
        ([["many"], ["one"]], {"-n": ["value", "default: 1"], "-m": ["switch"]}, False),
        ([], {"-n": ["value", "default: 1"]}, True),
        ([["one"], ["one", "required"]], {"-n": ["value", "default: 1"]}, True),
        ([["one"]], {"-n": ["value", "default: 2"]}, True),
        ([["one"]], {"-m": ["value", "default: 1"]}, True),
    ],
)
def test_a_command_may_only_grow(arguments, flags, breaks):
    released = {"arguments": [["one", "required"]], "flags": {"-n": ["value", "default: 1"]}}
    assert bool(broken_commands({"c": released}, {"c": {"arguments": arguments, "flags": flags}})) == breaks
