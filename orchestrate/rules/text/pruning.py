"""Cut an expression's variables down to the parts that it can read.

The CEL library converts all that it is given at every evaluation. Each item of a foreach would
otherwise convert the whole list, just to read a key that lies beside it.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

# A word before a parenthesis is a method, such as `.size()`. A comment may stand between them.
_KEY = r"""\.([A-Za-z_]\w*)\b(?!\s*(?:\(|//))|\['([^'\\\n]*)'\]|\["([^"\\\n]*)"\]"""


def pruned(variables: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Return the variables without the keys of maps that the expression `source` cannot reach.

    Any mention of a name counts, even inside quotes, since keeping too much does no harm.
    """
    return {name: _along(value, _paths(name, source)) for name, value in variables.items()}


def _paths(name: str, source: str) -> list[list[str]]:
    """Return the literal keys that follow each mention of `name`."""
    mentions = re.finditer(rf"\b{name}\b(?=((?:{_KEY})*))", source)
    return [["".join(key) for key in re.findall(_KEY, mention[1])] for mention in mentions]


def _along(value: Any, paths: Sequence[Sequence[str]]) -> Any:
    if not isinstance(value, dict) or not all(paths):
        return value
    keys = dict.fromkeys(path[0] for path in paths if path[0] in value)
    return {key: _along(value[key], [at[1:] for at in paths if at[0] == key]) for key in keys}
