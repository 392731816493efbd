"""Finds a rule set by its name or path. Two are built in: the default, and `paper`."""

from pathlib import Path

from lakeshore.io.storage import locate_input
from lakeshore.products.wetland.layers import OF_COVER, RULE_LAYERS
from lakeshore.products.wetland.rules.ruleset import RuleSet, load_rules

PRESET, PAPER = (Path(__file__).with_name(f"{name}.yaml") for name in ("preset", "paper"))


def find_rules(named: str, folder: Path) -> Path:
    """The file of a rule set. A file of the user's that is named `paper` comes before the preset."""
    path = locate_input(named, folder)
    return PAPER if named.lower() == PAPER.stem and not path.is_file() else path


def read_rules(path: Path) -> RuleSet:
    """Read a rule set. Its thresholds may have the names of the cover's layers, which came later."""
    return load_rules(path, RULE_LAYERS, RULE_LAYERS.keys() - OF_COVER.keys())
