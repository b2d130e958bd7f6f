"""Loading pickled arrays, CSR matrices and dictionaries of lists without trusting the file.

The classes that such a pickle names are replaced by stand-ins that only keep what they are given, so no
code of NumPy's or SciPy's runs on unchecked state. Any other name is refused.
"""

import io
import pickle
import pickletools
import re
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers.archives import damaged


class PickledMatrix:
    """Takes the attributes of a SciPy CSR matrix."""


class _Dtype:
    def __init__(self, code: str, *flags: object) -> None:
        self.code, self.byte_order = code, "="

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.byte_order = state[1]

    def values(self, data: bytes | str) -> np.ndarray:
        if not re.fullmatch(r"[<>|=][biuf][1248]", code := self.byte_order + self.code):
            raise ValueError(f"{code} is not a type of number")
        return np.frombuffer(data.encode("latin-1") if isinstance(data, str) else data, code)


class PickledArray:
    """Takes the state of a NumPy array of numbers."""

    def __init__(self, *arguments: Any) -> None:
        if len(arguments) == 4:  # From protocol 5 on, the state comes at once.
            data, dtype, shape, order = arguments
            self.__setstate__((shape, dtype, order == "F", data))

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, column_major, data = state[-4:]
        self.values = dtype.values(data).reshape(shape, order="F" if column_major else "C")


# Each is a set of modules, as Python 2 and 3 and NumPy 1 and 2 call them.
_BUILTINS = ("__builtin__", "builtins")
_MULTIARRAY = ("numpy.core.multiarray", "numpy._core.multiarray")
_CSR = ("scipy.sparse.csr", "scipy.sparse._csr")
_STAND_INS: dict[str, tuple[tuple[str, ...], Any]] = {
    "ndarray": (("numpy",), PickledArray),
    "dtype": (("numpy",), _Dtype),
    "_reconstruct": (_MULTIARRAY, PickledArray),
    "scalar": (_MULTIARRAY, lambda dtype, data: dtype.values(data).item()),
    "_frombuffer": (("numpy.core.numeric", "numpy._core.numeric"), PickledArray),
    "csr_matrix": (_CSR, PickledMatrix),
    "csr_array": (_CSR, PickledMatrix),
    "_reconstructor": (("copy_reg", "copyreg"), lambda *placeholders: PickledMatrix()),
    "object": (_BUILTINS, object),
    "list": (_BUILTINS, lambda: []),  # noqa: PIE807  # `list` would take an argument.
    "defaultdict": (("collections",), lambda factory: {}),
    "encode": (("_codecs",), lambda text, encoding: text.encode("latin-1")),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        modules, stand_in = _STAND_INS.get(name, ((), None))
        if module not in modules:
            raise InputError(f"it asks for {module}.{name}, and only arrays and lists are allowed")
        return stand_in


def load_pickle(path: Path) -> Any:
    """What the file holds, with `PickledArray` and `PickledMatrix` in place of the real ones."""
    data = path.read_bytes()
    try:
        # The unpickler allocates by the lengths and slot numbers that it reads. `genops` checks the lengths.
        for operation, argument, _ in pickletools.genops(data):
            if operation.name.endswith("PUT") and int(argument or 0) > len(data):
                raise ValueError(f"it claims {argument:,} objects")
        return _Unpickler(io.BytesIO(data), encoding="latin1").load()
    except InputError as error:
        raise InputError(f"{path} is refused: {error}. Get it from a source that you trust.") from None
    except Exception as error:  # a broken pickle can raise anything
        raise damaged(path, f"it is not a whole pickle ({error!s:.100})") from error
