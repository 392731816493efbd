"""The listings of the releases, and how today's interface is compared with them."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import yaml

REPOSITORY = Path(__file__).parents[2]
LISTINGS = Path(__file__).with_name("listings")
RELEASES = sorted(folder.name for folder in LISTINGS.glob("[!.]*"))


def listing(release, part):
    return yaml.safe_load((LISTINGS / release / f"{part}.yaml").read_text("utf-8"))


def in_history(commit):
    try:
        _git("cat-file", "-e", f"{commit}^{{commit}}")
    except (OSError, subprocess.CalledProcessError):
        return False
    return True


def install_release(commit, folder):
    """Into `site` in the folder. The package is pure Python, so unpacking it installs it."""
    with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "lakeshore"))) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder / "site")


def run_release(folder, step):
    """Run a step of `outputs.py` with the release in the folder, on today's dependencies."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(folder / "site"), str(REPOSITORY)]),
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    words = [sys.executable, "-m", "tests.promises.outputs", step]
    ended = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, f"The release failed to {step}:\n{ended.stderr}"


def _git(*arguments):
    return subprocess.run(["git", *arguments], cwd=REPOSITORY, capture_output=True, check=True).stdout


def broken_members(released, today):
    """A sentence for each name that is gone, or that a call written for the release would not suit."""
    faults = []
    for name, old in released.items():
        if name not in today:
            faults.append(f"{name} is gone")
        elif not _takes_the_same_calls(old, today[name]):
            faults.append(f"{name} was {_shown(old)} and is {_shown(today[name])}")
    return faults


def _takes_the_same_calls(old, new):
    if isinstance(old, str) or isinstance(new, str):
        return old == new
    names = {word.partition("=")[0] for word in old}
    required = {word for word in old if "=" not in word}
    # A parameter that had no default may gain one.
    kept = [name if (name := word.partition("=")[0]) in required else word for word in new]
    positional = next((old[:place] for place, word in enumerate(old) if word[0] == "*"), old)
    return (
        kept[: len(positional)] == positional
        and set(old) - {"*"} <= set(kept)
        and all("=" in word or word[0] == "*" or word in names for word in new)
    )


def _shown(member):
    return member if isinstance(member, str) else f"({', '.join(member)})"


def broken_commands(released, today):
    """A sentence for each command, argument or flag that a call written for the release would not suit."""
    faults = [f"`{name}` is gone" for name in released if name not in today]
    for name in (name for name in released if name in today):
        old, new = (
            {f"argument {place}": own for place, own in enumerate(side[name]["arguments"], 1)}
            | side[name]["flags"]
            for side in (released, today)
        )
        for word, traits in old.items():
            if word not in new:
                faults.append(f"`{name}` has lost {word}")
            elif not set(traits) - {"required", "one"} <= set(new[word]):
                faults.append(f"`{name}`: {word} was {traits} and is {new[word]}")
        required = [word for word in new if "required" in new[word] and "required" not in old.get(word, ())]
        faults += [f"`{name}` now requires {word}" for word in required]
    return faults
