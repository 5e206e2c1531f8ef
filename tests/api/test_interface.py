"""What release 1 offered is still offered. `interface.txt` may gain lines, and loses none."""

import dataclasses
import inspect
from pathlib import Path

import click
import pytest
from helpers import command, run

import vfcompress as vfc

COMMANDS = {name: command.get_command(None, name) for name in command.list_commands(None)}


def arguments(name, function):
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if p.kind is p.KEYWORD_ONLY else f"place {place}"
        default = "" if p.default is p.empty else f"={p.default!r}"
        yield f"{name}({p.name}{default}) {where}"


def members(name, cls):
    yield f"{name} is a {', '.join(base.__name__ for base in cls.__bases__)}"
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(cls))
    if cls is vfc.Field:
        yield from arguments(name, cls)
    for key, member in vars(cls).items():
        if isinstance(member, property) and not key.startswith("_"):
            yield f"{name}.{key}"
        elif inspect.isfunction(member) and (key == "__call__" or not key.startswith("_")):
            yield from arguments(f"{name}.{key}", member)


def interface():
    for name in vfc.__all__:
        public = getattr(vfc, name)
        yield from members(name, public) if inspect.isclass(public) else arguments(name, public)
    for name, each in COMMANDS.items():
        for option in each.params:
            for spelling in (*option.opts, *option.secondary_opts):
                yield f"vfc {name} {spelling}{' (needed)' * option.required}"
            if isinstance(option.type, click.Choice):
                yield from (f"vfc {name} {option.opts[0]} {c}" for c in option.type.choices)


def test_the_interface_is_as_pinned():
    pinned = Path(__file__).with_name("interface.txt").read_text().splitlines()
    assert sorted(interface()) == pinned


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_shows_examples_and_explains_its_options(name):
    assert f"vfc {name} " in run(name, "--help").stdout.partition("Examples:")[2]
    assert all(p.help for p in COMMANDS[name].params if isinstance(p, click.Option))
