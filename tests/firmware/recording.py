"""Runs a Tcl script against firmware/sim/record.tcl, and replays the recording on a model of the tool."""

import inspect
import json
import re
import subprocess

from tests.firmware.harness import FIRMWARE


class ScriptError(Exception):
    """The script failed, or the tool would have refused it."""


def require(condition, message):
    if not condition:
        raise ScriptError(message)


class Word(str):
    """A Tcl word. `items` is the same read as a list, and `names` without the kinds of the objects it holds."""

    items: list[str]

    @property
    def names(self):
        return [item.split(":", 1)[1] for item in self.items]

    @property
    def name(self):
        (name,) = self.names
        return name


def stand_in(answers):
    """The words that take the place of a tool's name, in front of its script."""
    return ["tclsh", str(FIRMWARE / "sim/record.tcl"), " ".join(f"{key} {{{answers[key]}}}" for key in answers)]


def parse(output):
    """The recorded commands, each a list of words."""
    commands = []
    for line in output.splitlines():
        commands.append([])
        for text, *items in json.loads(line):
            commands[-1].append(Word(text))
            commands[-1][-1].items = items
    return commands


def record(script):
    done = subprocess.run([*stand_in({}), script], capture_output=True, text=True, timeout=60)
    require(done.returncode == 0, done.stderr)
    return parse(done.stdout)


def replay(commands, tool):
    """Calls the tool's method for each command. Its keyword-only parameters are the command's options, and those that
    default to False take no value. So an unknown command or option is an error.
    """
    for name, *words in commands:
        require(hasattr(tool, name), f"unknown command {name}")
        signature = inspect.signature(getattr(tool, name))
        known = {key.rstrip("_"): p for key, p in signature.parameters.items() if p.kind is p.KEYWORD_ONLY}
        positional, options = [], {}
        while words:
            word = words.pop(0)
            if option := re.fullmatch(r"-([a-z]\w*)(?:=(.*))?", word):
                require(option[1] in known, f"{name} has no option {word}")
                parameter = known[option[1]]
                options[parameter.name] = option[2] or parameter.default is False or words.pop(0)
            else:
                positional.append(word)
        try:
            signature.bind(*positional, **options)
        except TypeError as error:
            raise ScriptError(f"{name}: {error}") from None
        getattr(tool, name)(*positional, **options)
    return tool
