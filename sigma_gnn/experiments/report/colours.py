"""A colour for each algorithm: the same in every chart, and for built-in ones in every report."""

import colorsys
import math
import zlib
from collections.abc import Iterable
from functools import partial

# Ours are warm, streaming baselines blue or green, and in-memory ones purple or brown.
_BUILT_IN = {
    "sigma-plus": "#d9381e",
    "sigma": "#f5a01b",
    "random": "#9aa3ad",
    "ldg": "#6bb7e8",
    "fennel": "#1f6fb5",
    "heistream": "#1b9e8f",
    "buffcut": "#7cc47a",
    "cuttana": "#0f5257",
    "metis": "#b79ad9",
    "metis-two-constraint": "#6f45a8",
    "kahip": "#d977b0",
    "kaminpar": "#96684a",
    "dbh": "#8fcfe0",
    "hdrf": "#3a5fc4",
    "2ps": "#2f8f5b",
    "heistream-e": "#35d0ba",
    "libra": "#a9bd4a",
    "ne": "#9d7fe0",
    "hep": "#b0488f",
    "fsm": "#5d4037",
}
_SPARE_COUNT = 96
#: Colours closer than this, in channels from 0 to 255, are hard to tell apart in a thin bar.
_LEAST_DISTANCE = 60


def colours_for(labels: Iterable[str]) -> dict[str, str]:
    """Another label gets a colour from its text, or the next one that is unlike those in use."""
    wanted = set(labels)
    colours = {label: colour for label, colour in _BUILT_IN.items() if label in wanted}
    for label in sorted(wanted - colours.keys()):
        start = zlib.crc32(label.encode())
        spares = [_spare((start + step) % _SPARE_COUNT) for step in range(_SPARE_COUNT)]
        colours[label] = max(spares, key=partial(_distinctness, others=colours.values()))
    return colours


def _distinctness(colour: str, others: Iterable[str]) -> float:
    distances = (math.dist(bytes.fromhex(colour[1:]), bytes.fromhex(other[1:])) for other in others)
    return min([_LEAST_DISTANCE, *distances])


def _spare(slot: int) -> str:
    """Steps of the golden angle keep neighbouring slots far apart in hue."""
    channels = colorsys.hls_to_rgb(slot * 0.381966 % 1, (0.45, 0.64, 0.30)[slot % 3], 0.5)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)
