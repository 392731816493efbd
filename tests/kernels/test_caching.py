import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lakeshore

CALLER = """
from lakeshore.kernels.compiling import kernel
from lakeshore.kernels.inner import inner

@kernel
def outer():
    return inner()
"""
CALLED = "from lakeshore.kernels.compiling import kernel\n@kernel\ndef inner():\n    return {}\n"
PROGRAM = "from lakeshore.kernels.outer import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.fixture
def install(tmp_path):
    """A package with the real way of compiling, and two kernels."""
    kernels = tmp_path / "lakeshore/kernels"
    kernels.mkdir(parents=True)
    (kernels.parent / "__init__.py").touch()
    for name in ("caching.py", "compiling.py"):
        shutil.copy(Path(lakeshore.__file__).with_name("kernels") / name, kernels)
    (kernels / "outer.py").write_text(CALLER)
    (kernels / "inner.py").write_text(CALLED.format(1))
    return kernels


def result_and_hits(install, **variables):
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.check_output(command, cwd=install.parents[1], env=variables, text=True).split()


def test_installed_kernels_serve_another_folder_until_one_that_they_call_changes(install, tmp_path):
    assert result_and_hits(install) == ["1", "0"]
    assert result_and_hits(install, NUMBA_CACHE_DIR=str(tmp_path / "own")) == ["1", "1"]
    (install / "inner.py").write_text(CALLED.format(2))
    assert result_and_hits(install) == ["2", "0"]


def test_kernels_go_to_the_user_where_the_install_takes_none_and_run_where_nothing_does(install, tmp_path):
    (install / "__pycache__").touch()  # which stops root too
    assert result_and_hits(install, XDG_CACHE_HOME=str(install / "__pycache__")) == ["1", "0"]
    assert [result_and_hits(install, HOME=str(tmp_path))[1] for _ in range(2)] == ["0", "1"]


@pytest.mark.parametrize(
    "spelling", ["from .inner import VALUE", "from lakeshore.kernels.inner import (\n VALUE)"]
)
def test_a_constant_from_another_module_counts_however_it_is_imported(install, spelling):
    caller = CALLER.replace("from lakeshore.kernels.inner import inner", spelling)
    (install / "outer.py").write_text(caller.replace("inner()", "VALUE"))
    for value in ("1", "2"):
        (install / "inner.py").write_text(f"VALUE = {value}")
        assert result_and_hits(install) == [value, "0"]
