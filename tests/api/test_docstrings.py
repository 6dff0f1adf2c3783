"""Every public class, function and method has a whole numpydoc docstring, whose example runs."""

import doctest
import inspect
import re

import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString

import gpumc
from tests.api.public import members, own_classes, parameters, public_objects

# `gpumc.integrate` is also in a toolkit, and is tested once.
OBJECTS = {value: name for name, value in public_objects().items()}
CLASSES = [value for value in OBJECTS if inspect.isclass(value)]
MEMBERS = {
    member: f"{OBJECTS[kind]}.{name}" for kind in CLASSES for name, member in members(kind).items()
}
NAMES = OBJECTS | MEMBERS
CALLABLES = [value for value in NAMES if callable(value)]
# Only gpumc makes these, so their docstrings list attributes and no parameters.
RETURNED_ONLY = {gpumc.Result, gpumc.TallyResult, gpumc.KEffective, gpumc.integration.Integral}


def each_of(values):
    return pytest.mark.parametrize("value", list(values), ids=NAMES.get)


def parsed(value):
    assert value.__doc__, "there is no docstring"
    return NumpyDocString(inspect.cleandoc(value.__doc__))


def entries(docstring, *sections):
    """The entries of some sections by name. One entry may describe several names."""
    listed = (entry for section in sections for entry in docstring[section])
    return {name.strip("* "): entry for entry in listed for name in entry.name.split(",")}


def has_own_constructor(kind):
    return any("__init__" in vars(base) for base in own_classes(kind))


@each_of(NAMES)
def test_the_summary_is_one_line_that_ends_a_sentence(value):
    (summary,) = parsed(value)["Summary"]
    assert re.fullmatch(r"[A-Z].*\.", summary)


@each_of(value for value in CALLABLES if value not in RETURNED_ONLY)
def test_each_parameter_is_described_with_its_default(value):
    docstring = parsed(value)
    takes_arguments = not inspect.isclass(value) or has_own_constructor(value)
    declared = parameters(value) if takes_arguments else []
    described = entries(docstring, "Parameters", "Other Parameters")
    if not described and docstring["Attributes"]:
        # This is a record that gpumc returns, and its fields are described as attributes.
        assert {each.name for each in declared} <= entries(docstring, "Attributes").keys()
        return
    assert described.keys() == {each.name for each in declared}
    for parameter in declared:
        entry = described[parameter.name]
        assert entry.desc, f"{parameter.name} has no description"
        if stated := re.search(r", default (.*)", entry.type):
            written = eval(re.sub(r",(?=\d{3})", "", stated[1]), {"inf": np.inf})
            assert written == parameter.default, f"{parameter.name} has another default"
        elif parameter.default is not parameter.empty:
            assert parameter.default in (None, ()), f"{parameter.name} does not state its default"
            says_which = "optional" in entry.type or "required" in " ".join(entry.desc)
            assert says_which, f"{parameter.name} is not marked as optional"


@each_of(filter(inspect.isfunction, CALLABLES))
def test_what_is_returned_is_described(value):
    returns_something = inspect.signature(value).return_annotation not in (None, "None")
    docstring = parsed(value)
    assert bool(docstring["Returns"] or docstring["Yields"]) == returns_something


def run_examples(value, names):
    """Run a docstring's examples among these names, and return the names that they leave."""
    test = doctest.DocTestParser().get_doctest(value.__doc__, names, NAMES[value], None, 0)
    assert test.examples, f"{NAMES[value]} has no example"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    runner.run(test, out=report.append, clear_globs=False)
    assert not report, "".join(report)
    return test.globs


@each_of(OBJECTS)
def test_the_examples_print_what_they_show(value, tmp_path, monkeypatch):
    """Examples assume `gpumc` and `np`. A method's example may go on from that of its class."""
    monkeypatch.chdir(tmp_path)
    names = run_examples(value, {"gpumc": gpumc, "np": np})
    if inspect.isclass(value):
        inherited = [
            member
            for base in value.__mro__[1:]
            if base in OBJECTS
            for member in members(base).values()
        ]
        for method in filter(inspect.isfunction, members(value).values()):
            if method not in inherited:
                run_examples(method, names)
