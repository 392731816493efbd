import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from lakeshore.api.demo import write_town
from lakeshore.cli import main
from lakeshore.engine.cluster.connection import local_client
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.readers import choose_reader
from lakeshore.io.storage import locate
from lakeshore.products.wetland import api as wetland_api
from lakeshore.products.wetland import product as wetland_product
from lakeshore.products.wetland.presets import PAPER
from lakeshore.simulation.fieldwork import write_reference, write_sbet
from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.survey import DEMO_SCANNER, DEMO_STRIPS, write_strip
from tests import servers
from tests.scenes import scan

os.environ.update(servers.s3_environment(servers.free_port()))  # before any worker starts

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


ON_THE_PAPERS_RULES = ("calibration", "config", "engine", "io", "wetland")  # folders of tests


@pytest.fixture(scope="module", autouse=True)
def preset(request):
    """Tests of reading and of the engine map with the paper's rules, which take far less time."""
    with pytest.MonkeyPatch.context() as patch:
        if set(request.path.relative_to(request.config.rootpath).parts) & set(ON_THE_PAPERS_RULES):
            for module in (wetland_api, wetland_product):
                patch.setattr(module, "PRESET", PAPER)
        yield


@dataclass
class Reply:
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("LAKESHORE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real test data: set LAKESHORE_TEST_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def pdal():
    if choose_reader("auto") != "pdal":
        pytest.skip("PDAL and python-pdal are not installed")
    return "pdal"


@pytest.fixture(params=["laspy", "pdal"])
def reader(request):
    return request.getfixturevalue("pdal") if request.param == "pdal" else "laspy"


@pytest.fixture(scope="session")
def scheduler():
    """One cluster for all tests, since starting one takes longer than most of their runs."""
    with local_client(2) as client:
        yield client.scheduler.address


@pytest.fixture(scope="session")
def s3():
    """The file system of a server with the bucket `lake`."""
    with servers.s3_server(os.environ["AWS_ENDPOINT_URL"]) as system:
        yield system


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """The command line, in a temporary folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Reply(ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def run(cli, scheduler):
    """A run that must end with `status`. Returns its run.json."""

    def call(*arguments, out="out", status=0):
        reply = cli("run", "--reader", "laspy", *arguments, "-o", out, "--scheduler", scheduler)
        assert reply.status == status, reply.err
        return json.loads((locate(out) / "run.json").read_bytes())

    return call


@pytest.fixture(scope="session")
def shore(tmp_path_factory):
    """Two simulated strips that overlap, over lake, reed and trees. Tests must not change them."""
    folder = tmp_path_factory.mktemp("shore")
    for strip in (Strip(1, 340, 480, 140, 1000.0), Strip(2, 480, 340, 260, 1100.0, height_offset=0.4)):
        write_strip(folder / f"strip_{strip.source_id}.laz", strip, Scanner())
    return folder


@pytest.fixture
def report(cli):
    """A command that must end with `status`. Returns what it prints for --json."""

    def call(*arguments, status=0):
        reply = cli(*arguments, "--json")
        assert reply.status == status, reply.err
        return json.loads(reply.out)

    return call


@pytest.fixture
def refusal(cli):
    """A command that must be refused. Returns its message."""

    def call(*arguments):
        reply = cli(*arguments)
        assert reply.status == 2, reply.out + reply.err
        return reply.err

    return call


@pytest.fixture(scope="session")
def raw(tmp_path_factory):
    """The demo's strips with raw amplitudes, `flight.sbet` and `reference.csv`. Not to be changed."""
    folder = tmp_path_factory.mktemp("raw")
    for strip in DEMO_STRIPS:
        write_strip(folder / f"strip_{strip.source_id}.laz", strip, DEMO_SCANNER)
    write_sbet(folder / "flight.sbet", DEMO_STRIPS, DEMO_SCANNER)
    write_reference(folder / "reference.csv")
    return folder


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """A simulated town of 120 by 90 m: `catalog.yaml` and `survey/`. Not to be changed."""
    folder = tmp_path_factory.mktemp("town")
    write_town(folder, Bounds(0, 0, 120, 90))
    return folder


@pytest.fixture(scope="session")
def mapped_town(town, scheduler, tmp_path_factory):
    """The output of its catalog. Not to be changed."""
    out = tmp_path_factory.mktemp("mapped_town")
    return mapped(scheduler, out, town / "catalog.yaml")


@pytest.fixture(scope="session")
def mapped_scene(scheduler, tmp_path_factory):
    """The trees of `scenes.scan` in tiles of 50 m. It lies beside in `survey/`, as `west.laz` and `east.laz`,
    which share a band of 10 m. Not to be changed.
    """
    folder, cloud = tmp_path_factory.mktemp("scene"), scan()
    cloud[cloud["x"] < 45].write(folder / "survey/west.laz")
    cloud[cloud["x"] > 35].write(folder / "survey/east.laz")
    return mapped(
        scheduler, folder / "out", folder / "survey", "--products", "trees,structure", "--tile-size", 50
    )


def mapped(scheduler, out, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, ["run", *arguments, "-o", out, "--scheduler", scheduler, "--reader", "laspy"])))
    assert not ended.value.code
    return out
