"""The tutorial, followed from top to bottom."""

import json
import re
import shlex
from pathlib import Path

import pytest
from distributed import Client

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_the_tutorial_leads_to_an_assessed_map(cli, scheduler):
    printed = {}
    with Client(scheduler):
        for kind, block in re.findall(r"```(sh|yaml)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL):
            if kind == "yaml":
                with Path(re.match(r"# ([\w.]+)", block)[1]).open("a", encoding="utf-8") as catalog:
                    catalog.write(block)
            for _, command, *arguments in map(shlex.split, block.splitlines() if kind == "sh" else ()):
                reply = cli(command, *arguments)
                assert reply.status == 0, reply.err
                printed.setdefault(command, []).append(reply.out + reply.err)
    first, calibrated, tuned, _ = printed["run"]
    assert "Not determined: Scirpus" in first and "Not determined" not in calibrated
    assert "Read 0 points" in tuned and "Wetland" in printed["why"][0]
    assert "were tuned on" not in printed["assess"][0]
    (reported,) = json.loads(Path("out/run.json").read_bytes())["accuracy"]
    assessed = json.loads(Path("accuracy/assessment.json").read_bytes())
    assert reported["overall_accuracy"] == assessed["overall_accuracy"] > 0.85
    assert all(
        Path(name).exists() for name in ("out/maps.qgs", "out/signatures/signatures.png", "visit.xlsx")
    )
