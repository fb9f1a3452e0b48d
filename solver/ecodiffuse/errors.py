"""The two ways in which a run can fail."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The input is wrong. The message names the file or key, the cause and the remedy.

    The command line prints the message and exits with status 2.

    Example:
        >>> import ecodiffuse as ed
        >>> try:
        ...     ed.sweep(ed.patches(2), ed.PearlVerhulst(r=1, K=[1, 2]), D=-1)
        ... except ed.InputError as error:
        ...     print(str(error).partition(":")[0])
        dispersal.D
    """


class TooLarge(InputError):
    """It would not fit in memory."""


class SolveError(RuntimeError):
    """The input is sound, but no solution that can be trusted was found.

    The message names the D or the time at which the solver failed, and what to try. The command line prints
    it and exits with status 1.

    Example:
        >>> import ecodiffuse as ed
        >>> try:
        ...     ed.evolve(ed.patches(2), ed.Custom("u"), D=1, initial=1, end=2)
        ... except ed.SolveError as error:
        ...     print(str(error).partition(" at t")[0])
        the run ended
    """


class Breakdown(SolveError):
    """A linear system was singular or indefinite, or its solver gave up. Another start may do better."""


@contextmanager
def concerning(subject: object) -> Iterator[None]:
    """Put the file or key at fault before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    known = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"Did you mean '{known[nearest[0]]}'?"
    names = list(known.values())
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}."
