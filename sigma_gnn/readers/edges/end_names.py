"""What the names of columns say about the ends of edges."""

import re
from collections.abc import Sequence
from itertools import permutations

from sigma_gnn.readers.tables.column_names import SOURCES, TARGETS, certain_ends, core_of

_OPPOSITES = {("head", "tail"), ("subject", "object"), ("subj", "obj"), ("row", "col"), ("left", "right")}
_OPPOSITES |= {("h", "t"), ("s", "o"), ("s", "t"), ("s", "d"), ("u", "v"), ("i", "j"), ("a", "b"), ("1", "2")}
_ROLE_WORDS = SOURCES | TARGETS | {word for pair in _OPPOSITES for word in pair}
_OPPOSITES |= {(source, target) for source in SOURCES for target in TARGETS}
_PLAINEST = (("source", "target"), ("src", "dst"))
_ID_WORDS = {"id", "ids", "idx", "index", "name", "key", "token", "no", "num", "number", "numeric", "code"}
_ID_WORDS |= {"node", "vertex", "long", "int", "string"}
#: What one vertex is to another of its own kind.
_KIN = re.compile(
    r"friend|follow|neighbo|parent|child|cit(e|ing|ation)|ref|manager|boss|other|peer|contact|partner|link"
    r"|reply|pre[dv]|succ|next|first|second|win|los|home|away|buyer|seller|ego|alter|in$|out$|col(umn)?$"
    r"|lender|borrower|counterpart|creditor|debtor|supervisor|mentor"
)
#: Someone who chooses or makes is never the thing that is chosen or made.
_PEOPLE = {"user", "customer", "client", "member", "reviewer", "visitor", "person", "author", "student"}
_GOODS = {"item", "product", "movie", "film", "book", "song", "track", "video", "article", "paper", "course"}


def sure_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns called source and target or the like, unless others have as good a claim."""
    cores = list(map(core_of, names))
    if any({one, other} <= set(cores) for one, other in _PLAINEST):
        names = [
            name if any(core in pair for pair in _PLAINEST) else ""
            for name, core in zip(names, cores, strict=True)
        ]
    claims = {core_of(name) for name in names} & (SOURCES | TARGETS)
    return certain_ends(names) if len(claims) == 2 else None


def named_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The columns whose names differ only in a pair of opposites, as from_city and to_city do."""
    words = [_words(name) for name in names]
    marked = [
        column for column, own in enumerate(words) if own & _ROLE_WORDS and not names[column].isdecimal()
    ][:100]
    pairs = []
    for source, target in permutations(marked, 2):
        one, other = words[source] - words[target], words[target] - words[source]
        # a and b are no pair where there is a c.
        in_series = any(words[target] - other | {third} in words for third in "c3")
        opposite = len(one) == len(other) == 1 and (*one, *other) in _OPPOSITES and not in_series
        if opposite or (names[source].startswith(":START_ID") and names[target].startswith(":END_ID")):
            pairs.append((source, target))
    return pairs


def are_different_things(source: str, target: str) -> bool:
    """Whether two names may be of two kinds of thing, as drug and gene are, and user and friend are not."""
    one, other = _things(source), _things(target)
    # caller and callee, paper and papers
    return bool(one and other) and not all(any(a[:4] == b[:4] for b in other) for a in one)


def are_people_and_goods(source: str, target: str) -> bool:
    """Whether they surely are, as user and item."""
    one, other = _things(source), _things(target)
    return any(a and b and a <= _PEOPLE and b <= _GOODS for a, b in ((one, other), (other, one)))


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
