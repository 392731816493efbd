import json
from importlib import import_module

import pytest

from lakeshore.api import run_steps
from lakeshore.engine import precompiling
from lakeshore.engine.precompiling import SIGNATURES, compile_kernels, uncompiled
from lakeshore.simulation.countryside import write_countryside
from tests.engine.write_signatures import called_kernels, listed

LISTED = json.loads(SIGNATURES.read_text("utf-8"))
OUTDATED = "Run python -m tests.engine.write_signatures"


def test_only_the_kernels_of_these_products_that_no_run_has_left_are_compiled(monkeypatch):
    monkeypatch.setattr(precompiling, "is_cached", lambda _, name: name == "unpack_records")
    names = {name for kernels in uncompiled(["wetland", "mine"]).values() for name in kernels}
    assert "moving_planes" in names and not names & {"unpack_records", "steps_uphill"}
    monkeypatch.setattr(precompiling, "cache_folder", lambda _: None)
    assert uncompiled(["wetland"]) == {}


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_kernel_that_no_run_has_called_is_announced_only_where_it_is_then_compiled(
    cli, monkeypatch, tmp_path, workers
):
    write_countryside(tmp_path / "points.las", 5, labelled=True)
    monkeypatch.setattr(precompiling, "is_cached", lambda _, name: name != "with_ground")
    monkeypatch.setattr(run_steps, "has_compiled_kernels", lambda: True)
    reply = cli("run", "points.las", "--products", "terrain", "--workers", workers)
    assert reply.status == 0
    assert ("first run also compiles" in reply.err) == (workers == 2)


@pytest.mark.slow
def test_every_listed_kernel_compiles_as_listed_and_is_then_cached():
    for key, entry in LISTED.items():
        module, name = key.split(":")
        compile_kernels(module, {name: entry["signatures"]})
        compiled = [list(map(listed, kinds)) for kinds in getattr(import_module(module), name).signatures]
        assert all(signature in compiled for signature in entry["signatures"]), OUTDATED
    assert uncompiled([product for entry in LISTED.values() for product in entry["products"]]) == {}


@pytest.mark.slow
@pytest.mark.parametrize("product", ["cover", "wetland"])
def test_the_list_has_all_that_the_default_run_calls(product):
    called = called_kernels(product)
    assert len(called) > 30
    for key, signatures in called.items():
        entry = LISTED.get(key, {"products": [], "signatures": []})
        assert product in entry["products"] and all(s in entry["signatures"] for s in signatures), OUTDATED
