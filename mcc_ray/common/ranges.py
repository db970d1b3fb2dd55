"""Lists of numbers and ranges, written as in MATLAB."""

import logging
import re
from decimal import Decimal

from mcc_ray.common.errors import InputError

log = logging.getLogger(__name__)

MOST_VALUES = 100_000

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")


def numbers_in(field: str, text: str) -> list[int | float]:
    """Return the numbers in text such as `"0:5:30"` or `"[1:2:17 2:2:16]"`.

    Args:
        field: The key or file, which errors begin with.
        text: Numbers and ranges, with or without square brackets around them.

    Returns:
        The numbers, whole ones as int. A list that is too long is cut off beyond `MOST_VALUES`.

    Raises:
        InputError: The text is not made of numbers and ranges, or a range looks mistyped.
    """
    # The minus sign that comes with text copied from a paper.
    inside = text.replace("\u2212", "-").strip().removesuffix(";").strip()
    if inside[:1] + inside[-1:] == "[]":
        inside = inside[1:-1].strip()
    elif re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+|[+-]?\d+,0\d+", inside):
        raise InputError(
            f"{field}: {text!r} may be one number or several. Write one number without commas, "
            f"or a list as [{inside.replace(',', ' ')}]."
        )
    if re.search(r"\d[\s,]0\d\d\b", inside):
        raise InputError(f"{field}: {text!r:.80} has a number in groups. Write it as in 1000.")
    has_two_separators = re.search(r"\d,\d", inside) and re.search(r"\d[\s;]+[\d+-]", inside)
    if has_two_separators or re.fullmatch(r"[+-]?\d+,\d+", inside):
        log.warning("%s: the commas in %.80r separate numbers. Write decimals as 2.5.", field, text)
    found: list[Decimal] = []
    for term in re.findall(r"[^\s,;]+", re.sub(r"\s*:\s*", ":", inside)):
        parts = term.split(":")
        if len(parts) > 3 or not all(map(_NUMBER.fullmatch, parts)):
            raise InputError(
                f"{field}: {text!r:.80} is not a number, a list such as [0 10 20] or a range such "
                "as 0:5:30."
            )
        found += _range(field, parts) if len(parts) > 1 else [Decimal(term)]
        if len(found) > MOST_VALUES:
            break
    return [int(x) if x == x.to_integral_value() and abs(x) < 2**63 else float(x) for x in found]


def _range(field: str, parts: list[str]) -> list[Decimal]:
    """Return start:stop or start:step:stop. In decimals, 0:0.1:0.3 ends on 0.3 exactly."""
    text = ":".join(parts)
    start, stop = Decimal(parts[0]), Decimal(parts[-1])
    step = Decimal(parts[1] if len(parts) == 3 else 1)
    steps = (stop - start) / step if step else Decimal(-1)
    # With Python's order, start:stop:step, MATLAB's rule gives the start alone or nothing.
    if len(parts) == 3 and steps < 1 and stop and (step - start) / stop >= 1:
        raise InputError(
            f"{field}: a range is start:step:stop, as in MATLAB, so {text} has "
            f"{'no' if steps < 0 else 'only one'} value. Did you mean "
            f"{parts[0]}:{parts[2]}:{parts[1]}?"
        )
    if steps < 0:
        raise InputError(f"{field}: {text} is empty. A range is start:step:stop, as in MATLAB.")
    return [start + index * step for index in range(min(int(steps), MOST_VALUES) + 1)]
