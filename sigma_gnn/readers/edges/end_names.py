"""What the names of columns say about the ends of edges. They suggest; the values decide."""

import re
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

from sigma_gnn.readers.tables.column_names import SOURCES, TARGETS, core_of

#: Opposites that mark a pair only where the rest of the two names is the same.
_OPPOSITES = {("head", "tail"), ("subject", "object"), ("subj", "obj"), ("row", "col"), ("left", "right")}
_OPPOSITES |= {("h", "t"), ("s", "o"), ("s", "t"), ("s", "d"), ("u", "v"), ("i", "j"), ("a", "b"), ("1", "2")}
_NEXT_IN_SERIES = {"b": "c", "2": "3"}
_ID_WORDS = {"id", "ids", "idx", "index", "name", "key", "token", "no", "num", "number", "numeric", "code"}
_ID_WORDS |= {"node", "vertex", "long", "int", "string"}
#: What one vertex is to another of its own kind.
_KIN = re.compile(
    r"friend|follow|neighbo|parent|child|cit(e|ing|ation)|ref|manager|boss|other|peer|contact|partner|link"
    r"|reply|pre[dv]|succ|next|first|second|win|los|home|away|buyer|seller|ego|alter|in$|out$|col(umn)?$"
)
_ROLE_WORDS = SOURCES | TARGETS | {word for pair in _OPPOSITES for word in pair}


class NamedPair(NamedTuple):
    source: int
    target: int
    #: 0 for source and target; 1 for u and v, or start and end, which are often times; 2 for from_ and
    #: to_something, which may be any property of the ends.
    rank: int


def named_pairs(names: Sequence[str]) -> list[NamedPair]:
    """The columns whose names are opposites, the most telling first."""
    words = [_words(name) for name in names]
    marked = [column for column, own in enumerate(words) if own & _ROLE_WORDS][:100]
    matched, unmatched = [], []
    for source, target in permutations(marked, 2):
        one, other = words[source] - words[target], words[target] - words[source]
        directed = bool(one & SOURCES and other & TARGETS)
        rest = (words[source] | words[target]) - _ROLE_WORDS - _ID_WORDS - {"user", "account"}
        rank = 2 if rest else 0 if directed and "start" not in one and "end" not in other else 1
        if len(one) == len(other) == 1 and (
            directed or _are_opposites(min(one), min(other), words[target], words)
        ):
            matched.append(NamedPair(source, target, rank))
        elif directed:
            unmatched.append(NamedPair(source, target, rank))
    taken = {column for pair in matched for column in pair[:2]}
    pairs = matched + [pair for pair in unmatched if not taken & set(pair[:2])]
    return sorted(pairs, key=lambda pair: (pair.rank, "name" in words[pair.source]))


def are_different_things(source: str, target: str) -> bool:
    """Whether two names are of two kinds of thing, as user and item are, and user and friend are not."""
    one, other = _things(source), _things(target)
    if not one or not other or one == other:
        return False
    # caller and callee, paper and papers
    return not all(any(a[:4] == b[:4] for b in other) for a in one)


def _are_opposites(one: str, other: str, target: set[str], words: list[set[str]]) -> bool:
    """a and b are no pair where there is a c."""
    following = (target - {other}) | {_NEXT_IN_SERIES.get(other, "")}
    return (one, other) in _OPPOSITES and following not in words


def _words(name: str) -> set[str]:
    """The words of fromAddress, from_address or :START_ID(Person). In srcid, the one is src."""
    if (core := core_of(name)) in SOURCES | TARGETS and name.isalpha() and name.islower():
        return {core}
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", name)}


def _things(name: str) -> set[str]:
    words = {re.sub(r"(?<=..)id$", "", word) for word in _words(name)} - _ROLE_WORDS - _ID_WORDS
    if any(map(_KIN.match, words)):
        return set()
    return {word for word in words if len(word) > 1 and not word.isdecimal()}
