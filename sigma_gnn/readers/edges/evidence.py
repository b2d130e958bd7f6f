"""The one rule for the ends of edges.

Names, or else their place, suggest a pair of columns. It is taken without a word only where the values bear
it out: both can be IDs, they overlap, and no other pair fits nearly as well. Where another does, the
suggested pair is taken with a warning. Where another fits far better, that one is taken if chance cannot
explain it, and otherwise the user has to choose.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from sigma_gnn.readers.edges.end_names import NamedPair, named_pairs
from sigma_gnn.readers.edges.profiles import Fit, Profile, same_graph
from sigma_gnn.readers.tables import column_names

Pair = tuple[int, int]

#: One pair fits far better than another when it has this many times the weight.
_MARGIN = 3
#: The overlap that bears a pair out, and the overlap that speaks against another.
_SOME, _STRONG = 0.1, 0.4
_MOST_COLUMNS_PAIRED = 48


class EndsVerdict(NamedTuple):
    ends: Pair
    #: Another reading that remains.
    rival: Pair | None = None
    #: The rival fits far better.
    refuted: bool = False


class Evidence:
    """The columns that could be ends. `known` is one that the user has named as such."""

    def __init__(self, profiles: dict[int, Profile], names: Sequence[str] | None, known: int | None) -> None:
        self._profiles, self._names, self._known = profiles, names, known
        self._named = [pair for pair in named_pairs(names or ()) if set(pair[:2]) <= profiles.keys()]
        self._columns = [c for c, profile in profiles.items() if profile.can_be_ids or c == known]
        pairs = combinations(self._columns[:_MOST_COLUMNS_PAIRED], 2)
        self._fits = {pair: profiles[pair[0]].fit(profiles[pair[1]]) for pair in filter(self._allows, pairs)}

    def verdict(self) -> EndsVerdict | None:
        """None where no two columns can be IDs."""
        named = [pair for pair in self._named if self._allows(pair[:2])]
        if possible := [pair for pair in named if set(pair[:2]) <= set(self._columns)]:
            return self._by_names(possible)
        verdict = self._by_place() if self._fits else None
        if named and not (verdict and self._is_sound(verdict.ends) and self._is_borne_out(verdict.ends)):
            # Its faulty rows are refused one by one, but dates would pass for text.
            return EndsVerdict(named[0][:2], verdict and verdict.ends)
        return verdict

    def _by_names(self, named: list[NamedPair]) -> EndsVerdict:
        sound = [pair for pair in named if self._is_sound(pair[:2]) and self._fit(pair[:2]).overlap]
        first = (sound or named)[0]
        ends = first.source, first.target
        others = self._challengers(ends)
        if others and self._refutes(others[0], ends) and not self._is_borne_out(ends):
            # A source and a target that share nothing may be the sides of a bipartite graph.
            return EndsVerdict(ends, others[0], refuted=first.rank > 0 or not self._is_sound(ends))
        if others and not self._is_sound(ends):
            # A column of times or of a few values may well be called start, source or target.
            if all(self._profiles[column].may_be_times for column in ends) and first.rank:
                return self._by_place()
            if self._is_sound(others[0]) and self._refutes(others[0], ends):
                return EndsVerdict(ends, others[0], refuted=first.rank > 0)
        rivals = [pair[:2] for pair in sound[1:] if pair.rank == first.rank or first.rank]
        if first.rank == 2:
            words = self._profiles[first.source].kind == "words"
            apart = [pair for pair in others if not set(pair) & set(ends) and self._is_strong(pair)]
            rivals += [pair for pair in apart if not words or self._profiles[pair[0]].kind == "words"]
        return EndsVerdict(ends, next((pair for pair in rivals if self._rivals(pair, ends)), None))

    def _by_place(self) -> EndsVerdict:
        best = max(self._fits, key=lambda pair: (self._is_sound(pair), self._fits[pair].weight))
        likely = {c for c in self._columns if c == self._known or not self._is_dismissed(c, best)}
        ends = next((pair for pair in self._fits if set(pair) <= likely), next(iter(self._fits)))
        others = self._challengers(ends)
        if others and self._refutes(best := others[0], ends):
            # Without a header, numbers that overlap may still be an end and its weight.
            has_words = self._profiles[best[0]].kind == "words"
            sure = has_words or (self._names is not None and self._fit(ends).overlap < _SOME)
            if not sure or any(self._rivals(pair, best) for pair in self._challengers(best)):
                return EndsVerdict(ends, best, refuted=True)
            return EndsVerdict(best)
        rival = next((pair for pair in others if self._rivals(pair, ends)), None)
        # Passing over the second column for one that shares nothing with the first is only a guess.
        first_two = next(filter(self._allows, combinations(self._profiles, 2)))
        unfounded = ends[0] == first_two[0] and ends != first_two and not self._fit(ends).overlap
        return EndsVerdict(ends, rival or self._unrefuted_other(ends) or (first_two if unfounded else None))

    def _unrefuted_other(self, ends: Pair) -> Pair | None:
        """Where the values say little for a pair, any other that can be IDs remains possible."""
        fit = self._fit(ends)
        # A column that counts the rows overlaps any IDs, and two such overlap each other.
        counts = sum(self._profiles[column].counts_rows for column in ends)
        if counts < 2 and fit.overlap >= (_STRONG if counts else _SOME) and self._is_sound(ends):
            return None
        varied = {column for column in self._columns if not self._profiles[column].is_constant}
        others = [pair for pair in self._fits if pair != ends and set(pair) <= varied]
        if self._is_sound(ends) and not counts:
            others = [
                pair for pair in others if self._is_sound(pair) or self._fits[pair].weight > fit.weight > 0
            ]
        elif fit.overlap >= _STRONG:
            least = _SOME if counts == 2 else _STRONG
            others = [
                p for p in others if self._fits[p].overlap >= least and (counts < 2 or self._is_sound(p))
            ]
        return max(others, key=lambda pair: self._fits[pair].weight, default=None)

    def _challengers(self, ends: Pair) -> list[Pair]:
        """The other pairs that overlap, best first. Of times or of few values, only those that do so well."""
        pairs = [
            pair
            for pair, fit in self._fits.items()
            if set(pair) != set(ends)
            and fit.overlap
            and (self._is_sound(pair) or (fit.overlap >= _STRONG and fit.weight > 1))
        ]
        pairs.sort(key=lambda pair: self._fits[pair].weight, reverse=True)
        return sorted(
            pairs, key=lambda p: (not self._is_sound(p), any(self._profiles[c].has_gaps for c in p))
        )

    def _rivals(self, other: Pair, ends: Pair) -> bool:
        """Whether a pair fits nearly as well. Pairs without a common column cannot be weighed so."""
        if self._is_sound(ends) and any(map(self._is_named_otherwise, other)):
            return self._refutes(other, ends)
        if set(other) & set(ends):
            return _MARGIN * self._fit(other).weight + 1 > self._fit(ends).weight
        if self._is_sound(ends) and all(self._profiles[column].may_be_times for column in other):
            return False
        profiles = [[self._profiles[column] for column in pair] for pair in (ends, other)]
        return not same_graph(*profiles) and (self._fit(other).overlap >= _SOME or self._is_strong(other))

    def _refutes(self, other: Pair, ends: Pair) -> bool:
        better = self._fit(other).weight > _MARGIN * self._fit(ends).weight
        if not set(other) & set(ends) and self._is_sound(ends):
            better = better and not self._is_borne_out(ends)
        return better and self._is_strong(other)

    def _is_borne_out(self, pair: Pair) -> bool:
        overlap = self._fit(pair).overlap
        return overlap >= _SOME or (overlap > 0 and self._profiles[pair[0]].kind == "words")

    def _is_strong(self, pair: Pair) -> bool:
        """Numbers overlap by chance, and words hardly ever."""
        words = self._profiles[pair[0]].kind == "words"
        return self._fit(pair).overlap >= (_SOME / 10 if words else _STRONG)

    def _is_sound(self, pair: Pair) -> bool:
        return not any(self._is_doubtful(column) for column in pair if column != self._known)

    def _is_doubtful(self, column: int) -> bool:
        profile = self._profiles[column]
        return profile.is_few or profile.may_be_times or self._is_named_otherwise(column)

    def _is_named_otherwise(self, column: int) -> bool:
        name = self._names[column] if self._names else None
        return name is not None and (column_names.is_row_number(name) or column_names.is_edge_property(name))

    def _is_dismissed(self, column: int, best: Pair) -> bool:
        """Whether a column does not count among the first two: it is a time, a category or the row's key."""
        profile = self._profiles[column]
        if self._is_named_otherwise(column):
            return True
        if column in best or not self._is_strong(best):
            return False
        if profile.may_be_times:
            return True
        if profile.is_unique and self._fits[best].weight > _MARGIN:
            own = max((fit.overlap for pair, fit in self._fits.items() if column in pair), default=0)
            return (profile.counts_rows or profile.kind == "words") and _MARGIN * own < self._fits[
                best
            ].overlap
        return profile.is_few and (profile.kind == "words" or self._names is not None)

    def _allows(self, pair: Pair) -> bool:
        return self._known is None or self._known in pair

    def _fit(self, pair: Pair) -> Fit:
        return self._fits.get((min(pair), max(pair))) or self._profiles[pair[0]].fit(self._profiles[pair[1]])
