"""A plant that was typed as JSON, with messages that say where it goes wrong."""

import json
from typing import Any

from .columns import is_undecoded
from .formats import refuse_foreign_text
from .source import as_text, show

MAX_JSON_BYTES = 1 << 28


def read_json(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_JSON_BYTES:
        raise ValueError(f"JSON is limited to {MAX_JSON_BYTES:,} bytes; use .npz or .mat")
    text = as_text(data).read()
    try:
        variables = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        refuse_foreign_text(data, record=False)
        if is_undecoded(text[: error.pos]):
            raise ValueError(f"line {error.lineno}: not UTF-8; save the file as UTF-8") from None
        rest = text[error.pos : error.pos + 20]
        raise ValueError(
            f"line {error.lineno}, column {error.colno}: not valid JSON at "
            f"{show(rest) if rest else 'the end'} ({error.msg}); a plant is a .mat or .npz "
            "file, or JSON without comments or trailing commas"
        ) from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a plant") from None
    if not isinstance(variables, dict):
        raise ValueError('expected a JSON object, such as {"A": [[1]], "B": [[1]]}')
    return variables


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name, value in pairs:
        if variables.setdefault(name.strip(), value) is not value:
            raise ValueError(f"{show(name)} is given twice")
    return variables


def check_entries(name: str, rows: list[Any]) -> None:
    for i, row in enumerate(rows, 1):
        if isinstance(row, list) and isinstance(rows[0], list) and len(row) != len(rows[0]):
            raise ValueError(f"{name}, row {i}: expected {len(rows[0])} numbers, got {len(row)}")
        for j, entry in enumerate(row if isinstance(row, list) else [row], 1):
            if type(entry) not in (int, float):
                what = "null" if entry is None else show(entry)
                hint = "; write numbers without quotes" * isinstance(entry, str)
                raise ValueError(f"{name}, row {i}, column {j}: {what} is not a number{hint}")
