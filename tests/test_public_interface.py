"""Programs written against a release keep working, so what is public is pinned here.

Additions only extend public_interface.txt: run this file to rewrite it. A line that changes or
goes is a break.
"""

import inspect
import re
from pathlib import Path

import pytest

import abba
from abba._cli import abba as command_line
from abba._findings import KINDS
from abba._reconstruct.planning.settings import Settings
from abba._scans.options import ScanOptions
from abba._solvers.options import SolverOptions

MODULES = (abba, abba.frontend, abba.prepare, abba.reference)
PINNED = Path(__file__).with_name("public_interface.txt")


def parameters(path, function):
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        kind = place if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
        if not p.name.startswith("_") and p.name != "self":
            yield f"{path}({p.name}{'' if p.default is p.empty else f'={p.default!r}'}) {kind}"


def interface():
    for module in MODULES:
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield path
            if inspect.isfunction(value) or name.endswith(("Beam", "Geometry")):
                yield from parameters(path, value)
            if inspect.isclass(value) and not issubclass(value, Exception):
                fields = [n for base in value.__mro__ for n in inspect.get_annotations(base)]
                for member in sorted(n for n in {*dir(value), *fields} if n[0] != "_"):
                    yield f"{path}.{member}"
                    if callable(method := getattr(value, member, None)):
                        yield from parameters(f"{path}.{member}", method)
    yield from (f"finding {code}" for code in KINDS)
    for name, command in command_line.commands.items():
        for parameter in command.params:
            choices = getattr(parameter.type, "choices", getattr(parameter.type, "words", ()))
            for flag in parameter.opts:
                yield from (f"abba {name} {flag} {choice}".strip() for choice in ("", *choices))


def test_names_signatures_and_flags_are_as_pinned():
    assert sorted(interface()) == PINNED.read_text("utf-8").splitlines()


def test_all_that_was_released_is_still_there():
    for pinned in PINNED.parent.glob("released/*/public_interface.txt"):
        gone = set(pinned.read_text("utf-8").splitlines()) - set(interface())
        # A default may become "auto", which still has the released value to choose from.
        now_auto = {re.sub(r"=('\w+'|False|None)", "='auto'", line) for line in gone}
        assert now_auto - set(interface()) == set()


@pytest.mark.parametrize(
    ("function", "options"),
    [(abba.reconstruct, Settings), (abba.ab_gmres, SolverOptions), (abba.load_scan, ScanOptions)],
)
def test_a_signature_has_the_declared_options_and_defaults(function, options):
    defaults = {p.name: p.default for p in inspect.signature(function).parameters.values()}
    assert {name: default for name, default, _ in options.declared()}.items() <= defaults.items()


def test_nothing_else_looks_public():
    for module in MODULES:
        assert {name for name in dir(module) if name[0] != "_"} <= set(module.__all__)


@pytest.mark.parametrize("module", MODULES, ids=lambda m: m.__name__)
def test_inspect_finds_the_source_of_all_that_is_public(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value):
            assert f"class {name}" in inspect.getsource(value)
        elif callable(value):
            assert inspect.getsource(value).lstrip().startswith("def ")


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(interface())))
