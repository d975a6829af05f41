"""The names of columns: as files spell them, and as people then ask for them."""

import collections
import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from sagapp_jax._tables.source import quoted

# What pandas and Polars call a row index that had no name.
_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__")
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\ufeff"))
INDEX = "(index)"


def tidy(text: str) -> str:
    """With one spelling for each accent, and single plain spaces, none of them at the ends."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def likeness(level: str) -> str:
    """The same for levels that may be one, typed in two ways."""
    return folded(level).rstrip(".")


def loosely(text: str) -> str:
    """Without letter case, and what only parts words. Signs such as % or a minus have a meaning."""
    kept = re.findall(r"""\d+(?:[\W_]\d+)*|-(?=\d|$)|^-|[^-\s_.,:;?()\[\]'"]""", folded(text))
    return "".join(kept).replace("_", ".") or text


def numbered(count: int) -> list[str]:
    return [f"column{number}" for number in range(1, count + 1)]


def from_header(cells: Iterable[object]) -> list[str]:
    """Distinct names. A repeated one becomes x, x.1, x.2, as pandas has it."""
    given = [tidy(str(cell)) for cell in cells]
    for place, name in enumerate(given):
        if _INDEX.fullmatch(name) and (name or (place == 0 and len(given) > 1)):
            given[place] = INDEX
    names, taken, seen = [], set(given), collections.Counter[str]()
    for place, name in enumerate(given):
        base = name or f"column{place + 1}"
        if seen[base] or not name:
            name = base
            while name in taken:
                seen[base] += not seen[base]
                name, seen[base] = f"{base}.{seen[base]}", seen[base] + 1
        seen[base] += not seen[base]
        taken.add(name)
        names.append(name)
    return names


def is_index(name: str) -> bool:
    return name.startswith(INDEX)


class Finder:
    """Finds a name as it is spelled, or else in another case, or else with other punctuation."""

    def __init__(self, names: Sequence[str], table: str, has_header: bool = True) -> None:
        self.names, self._table, self._has_header = names, table, has_header
        self._places = {name: place for place, name in enumerate(names)}
        self._near: list[dict[str, list[int]]] = []

    def get(self, name: str) -> int | None:
        name = tidy(name)
        if name in self._places:
            return self._places[name]
        for level, key in enumerate((str.casefold, loosely)):
            if len(self._near) <= level:
                self._near.append(collections.defaultdict(list))
                for place, own in enumerate(self.names):
                    self._near[level][key(own)].append(place)
            if len(found := self._near[level].get(key(name), [])) > 1:
                first, second = (quoted(self.names[place]) for place in found[:2])
                raise ValueError(f"{self._table}: {quoted(name)} could be {first} or {second}")
            if found:
                return found[0]
        return None

    def one(self, wanted: object) -> int:
        """Also takes a column's number, counting from 1."""
        name = str(wanted)
        if (place := self.get(name)) is not None:
            return place
        if re.fullmatch(r"[0-9]{1,9}", name) and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise self.missing([name])

    def several(self, wanted: Iterable[object]) -> list[int]:
        """Each is a name, a number, a range of numbers such as 15-40, or a list with commas."""
        places: list[int] = []
        for name in map(str, wanted):
            for part in [name] if name in self._places else name.split(","):
                if (ends := re.fullmatch(r"(\d+)-(\d+)", part)) and part not in self._places:
                    places += range(self.one(ends[1]), self.one(ends[2]) + 1)
                else:
                    places.append(self.one(part))
        return list(dict.fromkeys(places))

    def missing(self, names: Sequence[str], why: str = "") -> ValueError:
        if not self._has_header:
            hint = f"it has no header, so its columns are called 1 to {len(self.names)}"
        elif not why and (near := difflib.get_close_matches(names[0], self.names[:10_000], 1)):
            hint = f"did you mean {quoted(near[0])}?"
        else:
            hint = f"its columns are {listed(self.names, 12)}"
        columns = "columns" if len(names) > 1 else "column"
        return ValueError(f"{self._table} has no {columns} {listed(names, 12)}{why}; {hint}")


def listed(names: Sequence[str], most: int = 3) -> str:
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(map(quoted, names[:most])) + more
