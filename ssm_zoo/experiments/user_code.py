"""A program from a user's `file.py:function`. Its text travels, so workers need no file."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any

from ssm_zoo.experiments.loading import ConfigError, unknown

Code = Mapping[str, bytes]
"""The text of each file, by the name that the config gives it."""


def is_file(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def parts(name: str) -> tuple[str, str]:
    file, _, function = name.rpartition(":")
    if not file.endswith(".py") or not function.isidentifier():
        raise ConfigError(f"a model of your own is named as file.py:function, not {name!r}.")
    return file, function


def user_program(name: str, code: Code) -> Callable[..., None]:
    """Run the file, once in a process for each text, and give its function."""
    file, function = parts(name)
    with blamed(code):
        module = _module(file, code[file])
    if not callable(program := getattr(module, function, None)):
        own = [
            key
            for key, value in vars(module).items()
            if inspect.isfunction(value) and value.__module__ == module.__name__
        ]
        raise ConfigError(f"in {file} " + unknown("function", function, own))
    return program


def check_options(given: Mapping[str, Any], program: Callable[..., None]) -> None:
    """A program's options are its parameters after the data."""
    parameters = list(inspect.signature(program).parameters.values())[1:]
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        known = [each.name for each in parameters]
        for name in given:
            if name not in known:
                raise ConfigError(unknown("option", name, known))


@contextmanager
def blamed(code: Code) -> Iterator[None]:
    """Turn an error that passed through a user's file into a message with its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        places = [
            (each.filename, each.lineno) for each in traceback.extract_tb(error.__traceback__)
        ]
        if isinstance(error, SyntaxError):
            places.append((str(error.filename), error.lineno))
        if not (own := [place for place in places if place[0] in code]):
            raise
        problem = error.msg if isinstance(error, SyntaxError) else error
        file, line = own[-1]
        raise ConfigError(f"{file}, line {line}: {type(error).__name__}: {problem}") from error


@cache
def _module(file: str, text: bytes) -> ModuleType:
    if b"\0" in text:
        raise ConfigError(f"{file} is not UTF-8 text. Save it as UTF-8.")
    module = ModuleType(f"ssm_zoo_user_{hashlib.sha256(file.encode() + text).hexdigest()[:16]}")
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    exec(compile(text, file, "exec"), vars(module))
    return module
