"""The generated graphs on offer, by name."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from sigma_gnn.errors import InputError

_MOST_FEATURES = 1 << 16


@dataclass(frozen=True)
class Shape:
    """The size and skew of a generated graph."""

    num_vertices: int
    #: Pairs of vertices drawn. Repeats and self-loops are dropped, so there are fewer edges.
    num_draws: int
    num_communities: int
    #: The sigma of the log-normal distribution of expected degrees.
    degree_sigma: float
    #: The share of draws that stay inside a community.
    inside_share: float
    num_features: int
    num_classes: int
    #: The shares of training and validation vertices. The rest are for testing.
    split: tuple[float, float]

    def scaled(self, scale: float) -> "Shape":
        """The same shape with `scale` times the vertices and the draws."""
        if not (scale * self.num_vertices >= 2 and scale * self.num_vertices < 2**31 - 1):
            raise InputError(
                f"The scale {scale:g} gives {scale * self.num_vertices:,.0f} vertices. "
                "Choose one that gives between 2 and 2^31 - 2, such as 0.1 or 1."
            )
        return replace(
            self, num_vertices=int(self.num_vertices * scale), num_draws=int(self.num_draws * scale)
        )

    def with_features(self, count: int | None) -> "Shape":
        """The same graph with this many features, or none for 0. None changes nothing."""
        if count is not None and not 0 <= count <= _MOST_FEATURES:
            raise InputError(f"{count:,} features cannot be generated. Ask for 0 to {_MOST_FEATURES:,}.")
        return self if count is None else replace(self, num_features=count)


class StreamedShape(Shape):
    """A shape that is drawn with no array over its vertices. Its split has the shares on average only."""


class RelationShape(NamedTuple):
    relation: tuple[str, str, str]
    num_edges: int
    #: Like `Shape.degree_sigma`, at each end.
    source_sigma: float
    target_sigma: float


@dataclass(frozen=True)
class TypedShape(Shape):
    """A shape whose vertices and draws are divided among types, in proportion to these counts.

    A pair that is drawn twice stays, since a typed graph keeps its edges as given.
    """

    vertex_types: tuple[tuple[str, int], ...]
    relations: tuple[RelationShape, ...]
    #: The type that has features, labels and a split.
    labelled_type: str

    def counts(self) -> dict[str, int]:
        total = sum(count for _, count in self.vertex_types)
        return {name: max(1, self.num_vertices * count // total) for name, count in self.vertex_types}


_MAG_TYPES = (("author", 1_134_649), ("field_of_study", 59_965), ("institution", 8_740), ("paper", 736_389))
_MAG_RELATIONS = (
    RelationShape(("author", "affiliated_with", "institution"), 1_043_998, 0.3, 1.8),
    RelationShape(("author", "writes", "paper"), 7_145_660, 1.3, 0.9),
    RelationShape(("paper", "cites", "paper"), 5_416_271, 0.8, 1.3),
    RelationShape(("paper", "has_topic", "field_of_study"), 7_505_078, 0.1, 2.0),
)

SHAPES = {
    "demo": Shape(6_000, 48_000, 12, 0.8, 0.85, 32, 6, (0.6, 0.2)),
    "reddit-shaped": Shape(232_965, 60_000_000, 41, 1.1, 0.76, 602, 41, (0.66, 0.10)),
    "products-shaped": Shape(2_449_029, 62_200_000, 47, 1.15, 0.81, 100, 47, (0.08, 0.02)),
    "twitch-shaped": Shape(168_114, 7_200_000, 21, 1.35, 0.70, 7, 2, (0.6, 0.2)),
    "papers-shaped": StreamedShape(111_059_956, 1_616_000_000, 172, 1.1, 0.80, 128, 172, (0.011, 0.001)),
    "mag-shaped": TypedShape(
        1_939_743, 21_111_007, 349, 0.0, 0.80, 128, 349, (0.855, 0.088), _MAG_TYPES, _MAG_RELATIONS, "paper"
    ),
}
