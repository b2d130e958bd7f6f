"""A colour for each algorithm: the same in every chart, and for built-in ones in every report."""

import colorsys
import zlib
from collections.abc import Iterable

# Ours are warm, streaming baselines blue or green, and in-memory ones purple or brown.
_BUILT_IN = {
    "sigma-plus": "#d9381e",
    "sigma": "#f5a01b",
    "random": "#9aa3ad",
    "ldg": "#6bb7e8",
    "fennel": "#1f6fb5",
    "heistream": "#1b9e8f",
    "buffcut": "#7cc47a",
    "metis": "#b79ad9",
    "metis-two-constraint": "#6f45a8",
    "kahip": "#d977b0",
    "kaminpar": "#96684a",
    "dbh": "#8fcfe0",
    "hdrf": "#3a5fc4",
    "2ps": "#2f8f5b",
    "libra": "#a9bd4a",
    "ne": "#9d7fe0",
    "hep": "#b0488f",
    "fsm": "#5d4037",
}
_SPARE_HUES = 12


def colours_for(labels: Iterable[str]) -> dict[str, str]:
    """Other labels get a colour from their text, or the next free one where two collide."""
    colours, taken = {}, set()
    for label in sorted(set(labels)):
        if label in _BUILT_IN:
            colours[label] = _BUILT_IN[label]
            continue
        slot = zlib.crc32(label.encode()) % _SPARE_HUES
        for _ in range(_SPARE_HUES):
            if slot not in taken:
                break
            slot = (slot + 5) % _SPARE_HUES
        slot = len(taken) if slot in taken else slot
        taken.add(slot)
        colours[label] = _spare(slot)
    return colours


def _spare(slot: int) -> str:
    rounds, hue = divmod(slot, _SPARE_HUES)
    lightness = (0.42, 0.62, 0.30, 0.74)[(hue + 2 * rounds) % 4 if rounds else hue % 2]
    channels = colorsys.hls_to_rgb((hue + 0.5 + rounds * 0.37) / _SPARE_HUES % 1, lightness, 0.45)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)
