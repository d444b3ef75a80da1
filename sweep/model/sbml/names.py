"""The model's names: each is its SBML id, unless that is reserved or too long."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from sweep.model.limits import LONGEST_NAME
from sweep.model.tokens import KEYWORDS

_RESERVED = {"t", "Infinity", "NaN", *KEYWORDS}
# Room for a number that tells two names apart.
_SUFFIX = 8
_WORD = re.compile(r"\b[A-Za-z_]\w*+(?!\()")


class Names:
    def __init__(self, ids: Iterable[str]) -> None:
        self.of_ids = {own: own for own in ids}
        self._taken, self._tries = {*self.of_ids, *_RESERVED, "pi"}, Counter[str]()
        for own in (own for own in self.of_ids if own in _RESERVED or len(own) > LONGEST_NAME):
            self.of_ids[own] = self.fresh(f"{own}_")

    def fresh(self, wanted: str) -> str:
        """One that nothing else has."""
        name = stem = wanted[: LONGEST_NAME - _SUFFIX]
        while name in self._taken:
            self._tries[stem] += 1
            name = f"{stem}_{self._tries[stem] + 1}"
        self._taken.add(name)
        return name


def words_in(text: str) -> list[str]:
    """The names in a translated formula, among its functions and keywords."""
    return _WORD.findall(text)


def with_words_replaced(text: str, replacements: Mapping[str, str]) -> str:
    return _WORD.sub(lambda word: replacements.get(word[0], word[0]), text)
