"""From our Google-style docstrings to the reStructuredText that Sphinx reads.

Sphinx's own converter takes what stands before a colon under `Returns:` for a type, runs the lines
of an indented equation together, and does not know an environment's `Observation:` or `Reward:`.
"""

import re

_LISTS = {"Args:": "Parameters", "Attributes:": "Attributes", "Raises:": "Raises"}
_FIELD = re.compile(r"(Returns|Yields|Observation|Action|Reward|Ending|Info):( .*|$)")
_ENTRY = re.compile(r" {4}([\w*, ]+): (.*)")
_MARKUP = re.compile(r"(`[^`]*`)|[*|@\\]|_\b")  # unescaped, adr@15 would be a mail address


def as_rst(lines: list[str]) -> list[str]:
    """Convert a docstring's lines. Sections become fields, and indented blocks keep their shape."""
    out: list[str] = []
    within = "text"
    for before, line in zip(["", *lines], lines, strict=False):
        if not line.strip():
            out.append("")
        elif line in _LISTS:
            within = "list"
            out += ["", f":{_LISTS[line]}:"]
        elif field := _FIELD.fullmatch(line):
            within = "field"
            out += ["", f":{field[1]}:", f"    {_text(field[2])}"]
        elif not line.startswith("    "):
            if within != "text":
                out.append("")
            indent = "  " if line.startswith(" ") else ""
            out.append(indent + _text(line))
            within = "text"
        elif within == "block":
            out.append(f"    {line}")
        elif not before.strip() or within == "text":
            within = "block"
            out += ["", "::", "", f"    {line}"]
        elif within == "list" and (entry := _ENTRY.fullmatch(line)):
            out.append(f"    * **{_text(entry[1])}**: {_text(entry[2])}")
        else:
            out.append(" " * (6 if within == "list" else 4) + _text(line))
    return [*out, ""]


def _text(line: str) -> str:
    """Escape all markup but `code`."""
    return _MARKUP.sub(lambda match: match[1] or f"\\{match[0]}", line.strip())
