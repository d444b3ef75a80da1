"""XPPAUT's `special` arrays. Each member is a weighted sum, which is written out when it is first used."""

import re
from collections.abc import Callable, Iterator

from sweep.files.decoding import shown
from sweep.model.expressions import explaining
from sweep.model.tokens import Unreadable
from sweep.model.xppaut.lines import unsupported
from sweep.model.xppaut.names import Names, said
from sweep.model.xppaut.tables import Table
from sweep.model.xppaut.terms import Term, added, joined, number

# What each takes. With an f in front, the first three also take a second root and a function of two members.
_FORMS = {
    "conv": "ends size reach weights root",
    "sparse": "size reach weights sources root",
    "mmult": "reach size weights root",
    "fftcon": "ends size weights root",
}
_FORMS |= {f"f{name}": f"{_FORMS[name]} own_root function" for name in ("conv", "sparse", "mmult")}


class Network:
    """`member` gives what is declared so far after a root, and `call` applies a function by its name."""

    def __init__(
        self,
        names: Names,
        key: str,
        table: Callable[[str], Table],
        member: Callable[[str, int], Term],
        call: Callable[[str, list[Term]], Term],
    ) -> None:
        self._names, self._key, self._table, self._member, self._call = names, key, table, member, call
        self._kind, self._given = _read(names.ode.declarations[key].formula)
        for own in (self._given[role] for role in ("weights", "sources") if role in self._given):
            if names.role(names.key(own)) != "table":
                raise Unreadable(f"needs a table in the place of {shown(own)}. Declare it with `table`.")
        self._size, self._reach = int(self._given["size"]), int(self._given.get("reach", 0))
        self._members: dict[int, Term] = {}

    def at(self, index: Term) -> Term:
        name = self._names.spelling[self._key]
        i = self._names.whole(index, f"the member of {name}")
        if i not in self._members and 0 <= i < self._size:
            own = self._names.ode.declarations[self._key]
            with explaining(own.formula.strip(), said(own)):
                self._names.spend(number(0), self._reach or self._size)
                links = [self._link(i, weight, source) for weight, source in self._links(i)]
                self._members[i] = self._names.helper(f"{name}_{i}", added(links))
        return self._members.get(i, number(0))

    def _entry(self, role: str, k: int) -> Term:
        return self._table(self._names.key(self._given[role])).entry(k)

    def _link(self, i: int, weight: int, source: int) -> Term:
        if (factor := self._entry("weights", weight)).literal == 0:
            return factor
        value = self._member(self._given["root"], source)
        if "function" in self._given:
            value = self._call(self._given["function"], [value, self._member(self._given["own_root"], i)])
        self._names.spend(value)
        return joined(factor, "*", value)

    def _links(self, i: int) -> Iterator[tuple[int, int]]:
        """For each term of the member `i`, its place among the weights, and among the variables."""
        size, reach, ends = self._size, self._reach, self._given.get("ends", " ")[0].lower()
        if self._kind.endswith("mmult"):
            yield from ((i * reach + k, k) for k in range(reach))
        elif self._kind.endswith("sparse"):
            for k in range(i * reach, (i + 1) * reach):
                if (source := self._names.whole(self._entry("sources", k), "the links of a network")) >= 0:
                    yield k, source
        elif self._kind == "fftcon":
            yield from ((_fft_weight(i - k, size, ends), k) for k in range(size))
        else:
            for k in range(i - reach, i + reach + 1):
                if ends == "p":
                    yield k - i + reach, k % size
                elif ends == "e" and abs(k) < 2 * size:
                    yield k - i + reach, abs(k) if abs(k) < size else abs(2 * size - 2 - abs(k))
                elif 0 <= k < size:
                    yield k - i + reach, k


def _fft_weight(distance: int, size: int, ends: str) -> int:
    if ends != "p":
        return size + distance
    # As XPPAUT lays them out, which for an even size is not symmetric.
    return (own + size // 2) if (own := distance % size) <= size // 2 else own - size // 2 - 1


def _read(formula: str) -> tuple[str, dict[str, str]]:
    found = re.fullmatch(r"(\w++)\((.*)\)", "".join(formula.split()))
    if not found:
        raise Unreadable("cannot be read. Write it as in conv(even,100,5,w,u0).")
    # XPPAUT goes by the first letters.
    kind = next((name for name in _FORMS if found[1].lower().startswith(name[:4])), None)
    if kind is None:
        feature = "noise" if found[1].lower().startswith("gill") else "a special array"
        raise Unreadable(unsupported(f"{feature} ({found[1][:80]})"))
    roles, words = _FORMS[kind].split(), found[2].split(",")
    if len(words) != len(roles):
        raise Unreadable(f"gives {kind} {len(words)} argument(s). It takes {len(roles)}.")
    given = dict(zip(roles, words, strict=True))
    if not all(re.fullmatch(r"[1-9][0-9]{0,8}", given.get(role, "1")) for role in ("size", "reach")):
        raise Unreadable(f"gives {kind} a size that is no whole number above zero. Write it in digits.")
    if not re.match("[pz0]" if kind == "fftcon" else "[epz0]", given.get("ends", "p"), re.IGNORECASE):
        raise Unreadable(f"has the unknown ends {shown(given['ends'])}. Give periodic, 0, or for conv even.")
    return kind, given
