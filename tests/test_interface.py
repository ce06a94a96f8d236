"""What programs written against a release rely on."""

import inspect
import operator
from pathlib import Path

import pytest

import kernel_eigenmaps
from experiments.__main__ import main

LINES = (Path(__file__).parent / "released_interface.txt").read_text().splitlines()[1:]
COMMANDS = """variants twisted-roll nips swiss-roll bars brown speech iris demo fashion benchmark
accuracy residuals scale streaming parameters gallery clustering extension export
metrics reference tutorial few-dots picture all publish"""


def spelled(function):
    """The parameters as the file spells them: those that may be positional, and the rest."""
    positional, keywords = [], []
    for p in inspect.signature(function).parameters.values():
        word = "**" * (p.kind is p.VAR_KEYWORD) + p.name + "=" * (p.default is not p.empty)
        if p.name != "self":
            (positional if p.kind is p.POSITIONAL_OR_KEYWORD else keywords).append(word)
    return positional, keywords


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.partition("(")[0])
def test_a_released_name_is_still_there_with_its_parameters_in_order(line):
    path, called, parameters = line.rstrip(")").partition("(")
    member = operator.attrgetter(path)(kernel_eigenmaps)
    first, _, second = path.partition(".")
    assert first in kernel_eigenmaps.__all__
    if inspect.ismodule(owner := getattr(kernel_eigenmaps, first)):
        assert second in owner.__all__
    if called:
        released = [word for word in parameters.split() if word != "*"]
        were_positional = parameters.partition("*")[0].split()
        positional, keywords = spelled(member)
        assert positional[: len(were_positional)] == were_positional
        assert [word for word in positional + keywords if word in released] == released
        added = [word for word in positional + keywords if word not in released]
        assert all(word.endswith("=") or word.startswith("**") for word in added)


def test_every_released_command_keeps_its_name(capsys):
    main([])
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert listed >= set(COMMANDS.split())


@pytest.mark.parametrize("name", kernel_eigenmaps.__all__)
def test_inspect_finds_the_source(name):
    member = getattr(kernel_eigenmaps, name)
    assert member.__doc__.splitlines()[0] in inspect.getsource(member)
