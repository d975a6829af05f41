"""Turns the text of a flag's value into what it means."""

import argparse
import math
from collections.abc import Callable

from sagapp_jax._rules.limits import MAX_PENALTIES
from sagapp_jax._system.ram import parse_size


def _bounded(
    kind: type[int | float], low: float, high: float, wanted: str
) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if low <= (value := kind(text)) < high:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return convert


_TINY = math.ulp(0)
number = _bounded(float, math.nextafter(-math.inf, 0), math.inf, "a finite number")
amount = _bounded(float, 0, math.inf, "a finite number, 0 or more")
positive = _bounded(float, _TINY, math.inf, "a finite number above 0")
ratio = _bounded(float, _TINY, math.nextafter(1, 2), "a number above 0, and at most 1")
count = _bounded(int, 1, 2**31, f"a whole number from 1 to {2**31 - 1}")
penalties = _bounded(int, 1, MAX_PENALTIES + 1, f"a whole number from 1 to {MAX_PENALTIES}")
folds = _bounded(int, 2, 2**31, "a whole number of folds, 2 or more")
bits = _bounded(int, 1, 31, "a whole number from 1 to 30")
seed = _bounded(int, 0, 2**32, f"a whole number from 0 to {2**32 - 1}")


def strength(text: str) -> float | str:
    return text if text == "cv" else amount(text)


def amounts(text: str) -> list[float] | str:
    return text if text == "cv" else [amount(part) for part in text.split(",")]


def label_weight(text: str) -> tuple[float, float]:
    label, colon, weight = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"expected LABEL:WEIGHT, not {text!r}")
    return number(label), amount(weight)


def class_weights(text: str) -> str | dict[str, float]:
    if text == "balanced":
        return text
    pairs = [part.rpartition(":") for part in text.split(",")]
    if not all(label for label, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"expected LABEL:WEIGHT, not {text!r}")
    return {label: amount(weight) for label, _, weight in pairs}


def option(wanted: str, allows: Callable[[float], bool]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not allows(value := number(text)):
            raise argparse.ArgumentTypeError(f"expected a number {wanted}, not {text!r}")
        return value

    return convert


def bounds(text: str) -> tuple[str, float, float]:
    """The columns, if any are named, and the two ends."""
    names, _, ends = text.rpartition("=")
    try:
        first, second = ends.split(":")
        low, high = float(first or "-inf"), float(second or "inf")
        if low <= high and low < math.inf and high > -math.inf:
            return names, low, high
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected [COLUMNS=]LOW:HIGH with LOW <= HIGH, not {text!r}")


def size(text: str) -> int:
    try:
        return parse_size(text)
    except ValueError:
        message = f"expected a size such as 500M or 2G, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def source(path: str) -> str:
    return "/dev/stdin" if path == "-" else path


def target(path: str) -> str:
    return "/dev/stdout" if path == "-" else path


class UsageError(Exception):
    """Flags that do not go together, or that are not supported."""
