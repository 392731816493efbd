import logging
from pathlib import Path

from lakeshore.engine.logs import RunLog, logging_to
from tests.surveys import write_field


def test_the_output_has_the_log_of_each_run_with_the_lines_of_the_workers(cli, run):
    write_field("a.laz")
    run("a.laz")
    first = Path("out/run.log").read_text("utf-8")
    assert first.count("a.laz: 1600 points.") == 1
    assert "INFO lakeshore.engine.state.status: Mapping points." in first
    assert first.endswith("The run is complete.\n")
    run("a.laz")
    assert "Decoded" not in (second := Path("out/run.log").read_text("utf-8").removeprefix(first))
    assert second.endswith("The run is complete.\n")


def test_the_log_is_printed_only_with_verbose(cli, scheduler):
    write_field("a.laz")
    options = ("--scheduler", scheduler, "--reader", "laspy")
    assert "Decoded span 0" not in cli("run", "a.laz", "-o", "quiet", *options).err
    assert cli("run", "a.laz", "-o", "loud", "--verbose", *options).err.count("Decoded span 0") == 1


def test_a_refused_run_leaves_no_log(cli, refusal):
    refusal("run", "missing.laz")
    assert not Path("out").exists()


def test_the_log_has_no_password_and_a_program_hears_only_the_level_that_it_has_set(tmp_path, caplog):
    logger = logging.getLogger("lakeshore.engine")
    caplog.set_level(logging.INFO)
    caplog.handler.setLevel(logging.NOTSET)
    with logging_to(log := RunLog()):
        logger.debug("Opening %s", "https://ann:secret@host/a.laz")
        with log.saving_to(tmp_path):
            logger.info("Done")
    assert caplog.messages == ["Done"]
    lines = (tmp_path / "run.log").read_text("utf-8").splitlines()
    assert [line.partition(": ")[2] for line in lines] == ["Opening https://host/a.laz", "Done"]
