"""Functions and their arguments, packed for another machine."""

import io
import pickle
from pathlib import Path
from typing import Any


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Workers have working folders of their own, so paths go in full."""
        return (type(value), (str(value.absolute()),)) if isinstance(value, Path) else NotImplemented


class Parcel:
    """A pickled value, which Dask passes on unopened. Its arrays come out read-only, without a copy."""

    def __init__(self, value: Any) -> None:
        stream, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        _Packer(stream, 5, buffer_callback=buffers.append).dump(value)
        self._pickled, self._buffers = stream.getvalue(), [bytes(buffer.raw()) for buffer in buffers]

    def open(self) -> Any:
        return pickle.loads(self._pickled, buffers=self._buffers)

    def __sizeof__(self) -> int:
        return len(self._pickled) + sum(map(len, self._buffers))


def can_travel(value: Any) -> bool:
    """Whether a value can be packed. One that holds an open file, for instance, cannot."""
    try:
        _Packer(io.BytesIO(), 5, buffer_callback=lambda _: None).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True
