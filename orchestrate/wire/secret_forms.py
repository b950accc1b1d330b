"""Lists the forms in which a secret may appear in output: whole or in parts, plain or escaped."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from urllib.parse import quote, quote_plus

SHORTEST = 4  # masking a shorter value would garble text, and the masks' positions would reveal it
SHORTEST_LINE = 16  # lines this long of a multi-line value, such as a key file, are masked singly

# A value inside a JSON secret may be an everyday word, so its name sets the length that it needs.
_SHORTEST_SETTING = 20
_SHORTEST_OTHER = 8
_SHORTEST_MIXED = 6  # of letters and digits, which no everyday word is
_CREDENTIAL = re.compile(
    r"pass|pw|secret|token|key|cred|auth(?!or\b)|private|cookie|session|salt|\b(pin|otp|code|cv[cv])"
)
_SETTING = re.compile(
    r"\b(type|kind|version|region|zone|env|environment|engine|driver|scheme|protocol|method|mode|"
    r"format|alg|algorithm|host|hostname|domain|port|database|dbname|schema|user|username|role|"
    r"scopes?|status)$"
)
_CREDENTIALS_BY_NAME = re.compile(r"password|tokens|secrets|keys")  # as in passwords.database
_NAMES_KEPT = 20
_ECHO_ESCAPES = dict(zip("\\abfnrtv", "\\\a\b\f\n\r\t\v"))
_CONSTANTS = ("true", "false", "null", "none")
_JSON_TOKEN = re.compile(
    r'"(?P<string>[^"\\]*(?:\\.[^"\\]*)*)"(?P<colon>\s*:)?'
    r"|(?<=[\s:,\[])(?P<number>-?\d[\d.eE+-]*)|[][{}]",
    re.DOTALL,
)


def forms_of(secret: str) -> set[str]:
    """Return every text to mask for a secret."""
    plain = set()
    for value in {secret, *_values_in_json(secret, "")}:
        lines = (line.strip() for line in value.splitlines())
        plain |= {value, value.strip(), " ".join(value.split())}
        plain |= {line for line in lines if len(line) >= SHORTEST_LINE}
    return {form for text in plain if len(text.strip()) >= SHORTEST for form in _spellings(text)}


def _values_in_json(text: str, outer_names: str) -> Iterator[str]:
    """Yield the values worth masking in a JSON text, also those of JSON inside its strings.

    The text is read token by token, so JSON Lines and JSON with small mistakes count too.
    """
    if not text.lstrip().startswith(("{", "[", '"')):
        return
    names = [outer_names]  # for each open bracket, the name of the value that is being read
    for token in _JSON_TOKEN.finditer(text):
        if token[0] in "[{":
            names.append(names[-1] if token[0] == "[" else "")
        elif token[0] in "]}":
            names = names[:-1] or names
        elif token["colon"]:
            names[-1] = _words(token["string"])
        else:
            typed = token["number"] or token["string"]
            value, path = _unescaped(typed), " ".join(filter(None, names[-_NAMES_KEPT:]))
            if len(value) >= _shortest(value, path) and value.lower() not in _CONSTANTS:
                yield from (value, typed)
            yield from _values_in_json(value, path)


def _shortest(value: str, path: str) -> int:
    """Return the length from which a value is masked. `path` has the names that lead to it."""
    if _SETTING.search(path) and not _CREDENTIALS_BY_NAME.search(path):
        return _SHORTEST_SETTING
    if _CREDENTIAL.search(path):
        return SHORTEST
    mixed = re.search("[0-9]", value) and re.search("[A-Za-z]", value)
    return _SHORTEST_MIXED if mixed else _SHORTEST_OTHER


def _words(name: str) -> str:
    """Return a name such as `tokenType` or `TOKEN_TYPE` as `token type`."""
    return " ".join(re.findall("[A-Z]?[a-z]+|[A-Z]+", name[-100:])).lower()


def _unescaped(typed: str) -> str:
    try:
        return str(json.loads(f'"{typed}"', strict=False))
    except ValueError:
        return typed


def _spellings(text: str) -> set[str]:
    """Return `text` as it is, in JSON up to three deep, and quoted inside or around JSON."""
    if re.fullmatch("[A-Za-z0-9_.-]*", text):
        return {text}
    once, quoted = set(_in_json(text)), set(_quoted(text))
    twice = {form for inner in once | quoted for form in _in_json(inner)}
    thrice = {json.dumps(inner)[1:-1] for inner in twice}
    around = {at for form in once for at in _quoted(form)}
    return {text, *once, *quoted, *twice, *thrice, *around, *map(_echoed, (text, *once))}


def _echoed(text: str) -> str:
    """Return `text` as dash's `echo` prints it, which reads backslashes as escapes."""
    return re.sub(r"\\([\\abfnrtv])", lambda match: _ECHO_ESCAPES[match[1]], text)


def _in_json(text: str) -> Iterator[str]:
    """Yield `text` as the JSON libraries of the common languages escape it."""
    for form in {json.dumps(text)[1:-1], json.dumps(text, ensure_ascii=False)[1:-1]}:
        yield form
        yield form.replace("/", "\\/")  # PHP
        yield _as_code_points("[<>&]", form)  # Go
        yield _as_code_points("[<>&=']", form)  # Gson
        yield _in_capitals(form)  # Jackson
        yield _in_capitals(_as_code_points("[<>&+'`]", form.replace('\\"', "\\u0022")))  # .NET


def _as_code_points(characters: str, form: str) -> str:
    return re.sub(characters, lambda match: f"\\u{ord(match[0]):04x}", form)


def _in_capitals(form: str) -> str:
    return re.sub(r"(?<=\\u)[0-9a-f]{4}", lambda match: match[0].upper(), form)


def _quoted(text: str) -> Iterator[str]:
    """Yield `text` as it stands between the quotes of something other than JSON."""
    import html  # its table of entities is slow to load, and most runs have no secret

    for show in (repr, ascii, lambda value: repr(value.encode(errors="replace"))[1:]):  # Python
        yield show(text)[1:-1]
        yield show(text + '"')[1:-2]  # a text with both kinds of quote has its single ones escaped
    yield from (text.replace("'", escaped) for escaped in ("'\\''", "'\"'\"'", "''"))  # shell, SQL
    yield from (text.replace('"', escaped) for escaped in ('\\"', '""'))  # `echo` of JSON, CSV
    yield re.sub(r"""([] !"$&'()*,;<>?[\\^`{|}])""", r"\\\1", text)  # `printf %q`
    yield html.escape(text)
    yield from (quote(text, safe=safe, errors="replace") for safe in ("", "/"))
    yield quote_plus(text, errors="replace")
