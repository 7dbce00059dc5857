"""Free text as TF-IDF: each word's count times 1 + log((1 + rows) / (1 + rows that have it)), in
rows of length 1. A word is two or more letters or digits, in lower case."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.table import hashes
from pyhog._features.coded import Coded
from pyhog._features.terms.variable import Variable, finite

MOST_WORDS, BUCKETS = 100_000, 1 << 15
"""That many of the commonest have a column each. If there are more, they share this many."""
MOST_NGRAMS = 3


def _buckets(words: Sequence[str]) -> Any:
    return (hashes("\0".join(words).encode()) % BUCKETS).astype(np.intp) if words else np.arange(0)


class Text(Variable):
    def _counts(self, coded: Coded) -> tuple[Any, list[str]]:
        """A sparse matrix of the rows by their distinct words, and those words."""
        import pyarrow  # slow to import, and seldom needed
        import pyarrow.compute as pc

        used, places = np.unique(coded.places(self.node.parts[0].word), return_inverse=True)
        texts = [coded.texts[each].encode(errors="replace") for each in used.tolist()]
        lower = pc.utf8_lower(pyarrow.array(texts, pyarrow.large_string()))
        lists = pc.split_pattern_regex(lower, r"[^\pL\pN\pM_]+")
        is_word = pc.greater(pc.utf8_length(words := lists.flatten()), 1)
        words, owners = (
            words.filter(is_word),
            lists.value_parent_indices().filter(is_word).to_numpy(),
        )
        grams, rows, blank = [words], [owners], pyarrow.scalar(" ", words.type)
        most = self.formula.whole_number(self.node, "ngrams", 1, range(1, MOST_NGRAMS + 1))
        for more in range(1, min(most, len(words))):
            runs = (words[at : len(words) - more + at] for at in range(more + 1))
            is_within = owners[more:] == owners[:-more]
            grams.append(pc.binary_join_element_wise(*runs, blank).filter(is_within))
            rows.append(owners[more:][is_within])
        found = pyarrow.concat_arrays(grams).dictionary_encode()
        cells = np.concatenate(rows), found.indices.to_numpy()
        shape = len(used), len(found.dictionary)
        counts = scipy.sparse.csr_array((np.ones(len(found)), cells), shape)
        return counts[places], found.dictionary.to_pylist()

    def survey(self, coded: Coded) -> tuple[int, Counter[str]]:
        counts, words = self._counts(coded)
        rows = np.bincount(counts.indices, minlength=len(words)).tolist()
        return coded.rows, Counter(dict(zip(words, rows, strict=True)))

    def learnt(self, survey: tuple[int, Counter[str]]) -> dict[str, Any]:
        count, rows = survey
        ranked = sorted(sorted(rows), key=rows.__getitem__, reverse=True)
        words, others = sorted(ranked[:MOST_WORDS]), ranked[MOST_WORDS:]
        shared = np.bincount(
            _buckets(others), [rows[each] for each in others], BUCKETS * bool(others)
        )
        having = np.append([rows[each] for each in words], np.minimum(shared, count))
        return {"words": words, "idf": (1 + np.log((1 + count) / (1 + having))).tolist()}

    def remember(self, learnt: dict[str, Any]) -> None:
        self._words, self._idf = list(map(str, learnt["words"])), finite(learnt["idf"], 1)
        self._places = {word: place for place, word in enumerate(self._words)}
        if len(self._idf) - len(self._words) not in (0, BUCKETS):
            raise ValueError("a text's words and weights do not agree")

    @property
    def width(self) -> int:
        return len(self._idf)

    def words(self) -> list[str]:
        return [*self._words, *(f"#{number}" for number in range(self.width - len(self._words)))]

    def names(self) -> Sequence[str]:
        return [f"{self.node.parts[0].word} has {word}" for word in self.words()]

    def block(self, coded: Coded) -> Any:
        counts, words = self._counts(coded)
        places = np.array([self._places.get(word, -1) for word in words], np.intp)
        if self.width > len(self._words):
            others = np.flatnonzero(places < 0)
            places[others] = len(self._words) + _buckets([words[each] for each in others.tolist()])
        known = np.flatnonzero(places >= 0)
        cells, shape = (known, places[known]), (len(words), self.width)
        found = counts @ scipy.sparse.csr_array((self._idf[places[known]], cells), shape)
        found.sort_indices()
        lengths = np.sqrt(found.multiply(found).sum(axis=1))
        found.data /= np.repeat(lengths, np.diff(found.indptr))
        return found
