"""Putting the reader's question: to a person at a terminal, to a log, or to a program."""

import json
import shlex
import sys
from collections.abc import Sequence

from jaxconsensus._cli.flags import words_for
from jaxconsensus._messages.errors import Choice, Question
from jaxconsensus._output.progress import say
from jaxconsensus._output.records import jsonable
from jaxconsensus._output.words import printable


def ask(question: Question, words: Sequence[str], *, as_json: bool) -> list[str] | None:
    """The command's words with the chosen flags added, or None if no one is there to choose."""
    commands = [[*words, *_flags(choice)] for choice in question._choices]
    can_choose = bool(commands) and not as_json and _is_a_dialogue()
    first, *rest = map(printable, question._lines())
    say("\n".join([f"jaxconsensus: {'' if can_choose else 'error: '}{first}", *rest]))
    if as_json:
        found = {name: getattr(question, name) for name in ("doubts", "choices", "descriptions")}
        found["commands"] = list(map(_command, commands))
        print(json.dumps(jsonable(found), indent=2), flush=True)
    if not can_choose or (place := _chosen_place(len(commands))) is None:
        return None
    say(f"Next time, run:\n  {printable(_command(commands[place]))}\n")
    return commands[place]


def with_uncertainties(question: Question) -> Question:
    """Without the choices after which a method that needs uncertainties would stop."""
    choices = [choice for choice in question._choices if choice.has_uncertainties]
    return Question(question.doubts, choices, question._source)


def _flags(choice: Choice) -> list[str]:
    return [word for name, value in choice.added.items() for word in words_for(name, value)]


def _command(words: Sequence[str]) -> str:
    return shlex.join(["jaxconsensus", *words])


def _is_a_dialogue() -> bool:
    return all(
        stream and not stream.closed and stream.isatty() for stream in (sys.stdin, sys.stderr)
    )


def _chosen_place(count: int) -> int | None:
    numbers = "1" if count == 1 else f"a number from 1 to {count}"
    while True:
        print(f"Type {numbers}, or nothing to stop: ", end="", file=sys.stderr, flush=True)
        if not (reply := sys.stdin.readline().strip()):
            return None
        if reply.isdecimal() and 1 <= int(reply) <= count:
            return int(reply) - 1
