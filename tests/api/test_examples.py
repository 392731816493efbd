"""The docstrings of the public interface: each names its parameters, and has an example that runs."""

import doctest
import inspect
import re

import pytest
from distributed import Client

import lakeshore

PUBLIC = {
    name: getattr(lakeshore, name) for name in lakeshore.__all__ if name[0] != "_" and "Error" not in name
}
PUBLIC |= {
    f"Results.{name}": member
    for name, member in vars(lakeshore.Results).items()
    if inspect.isfunction(member) and name[0] != "_"
}


def failures_in(thing, name):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(thing), {"lakeshore": lakeshore}, name, None, 0
    )
    assert example.examples
    return doctest.DocTestRunner(verbose=False).run(example).failed


@pytest.fixture(scope="module")
def surveys(scheduler, tmp_path_factory):
    """A working folder as the package's docstring prepares it, with the tests' cluster as the current one."""
    with Client(scheduler), pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("examples"))
        patch.setenv("MPLBACKEND", "agg")
        assert not failures_in(lakeshore, "lakeshore")
        yield


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_every_parameter_and_the_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    section = re.search(r"^Parameters\n-+\n(.*?)\n\n", text, re.DOTALL | re.MULTILINE)[1]
    described = [word for line in section.splitlines() if line[0] != " " for word in re.findall(r"\w+", line)]
    assert described == [parameter for parameter in signature.parameters if parameter != "self"]
    returns = inspect.isfunction(PUBLIC[name]) and signature.return_annotation is not None
    assert ("\nReturns\n" in text) == returns


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(surveys, name):
    assert not failures_in(PUBLIC[name], name)
