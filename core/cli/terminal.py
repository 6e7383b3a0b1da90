"""Text for a terminal, in which names from files stay text."""

import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable, Sequence

#: In a message, stands for the command as the user typed it. Flags to add follow it.
COMMAND_SO_FAR = "fluodecon ..."
_IN_ASCII = {"≥": ">=", "≤": "<=", "×": "x", "−": "-", "→": "->", "…": "...", "µ": "u", "≈": "~"}
#: Control characters, lone surrogates, and the marks that reverse or break a line.
_UNSAFE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def as_text(text: object, lines: bool = False) -> str:
    """`text` with whatever a terminal would act on spelt out. `lines` keeps line breaks."""
    return "".join(
        ascii(letter)[1:-1] if _acts(letter) and not (lines and letter == "\n") else letter
        for letter in str(text)
    )


def in_ascii(error: UnicodeError) -> tuple[str, int]:
    """An error handler for a console or a file that lacks a character: β becomes beta."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(letter, ""))
    return _IN_ASCII.get(letter) or (
        greek[1].lower() if greek else ascii(letter)[1:-1]
    ), error.start + 1


def with_command(message: str, typed: Sequence[str]) -> str:
    """A message with the user's own command in it, less the flags that the message gives anew."""
    before, found, after = message.partition(COMMAND_SO_FAR)
    anew = {word for word in after.partition("\n")[0].split() if word.startswith("--")}
    kept, words = [], iter(typed)
    for word in words:
        if command_name(word.partition("=")[0]) not in anew:
            kept.append(word)
        elif "=" not in word:
            next(words, None)
    return before + command_line(["fluodecon", *kept]) + after if found else message


def command_line(words: Iterable[object]) -> str:
    """Words as a command to paste into this system's shell."""
    quote = _quoted_for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(quote(str(word)) for word in words)


def command_name(typed: str) -> str:
    """A command or a flag, whatever its case and underscores."""
    return typed.lower().replace("_", "-")


def _quoted_for_windows(word: str) -> str:
    """cmd and PowerShell both take double quotes. PowerShell would split a bare 0,1 in two."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    # Backslashes before a quote are halved when the program reads its arguments.
    return '"' + re.sub(r'(\\*)("|$)', lambda m: 2 * m[1] + (m[2] and '\\"'), word) + '"'


def _acts(letter: str) -> bool:
    return (
        unicodedata.category(letter) in _UNSAFE or unicodedata.bidirectional(letter) in _REORDERING
    )
