"""Rows that need no gradient, such as features: mapped from their file, or on the device where they fit."""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.training.engine import narrow_products
from sigma_gnn.training.engine.bags import Bags
from sigma_gnn.training.engine.ones import Ones, linear_map
from sigma_gnn.training.engine.rows import CPU, NUMBERS_A_COPY, NUMBERS_A_THREAD, Rows, Scaling

#: Up to this width, `narrow_products` beats BLAS.
_NARROW = 32
#: The rest of a GPU's free memory is left to the steps.
_SHARE_OF_A_GPU = 0.5
#: Scaled features up to this size are kept. Larger ones are scaled as they are read.
_LARGEST_SCALED_COPY = 1 << 29


def as_tensor(values: np.ndarray) -> Tensor:
    """Without a copy. Nothing may write to the tensor of a mapped array."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        if values.dtype == BFLOAT16:
            return torch.from_numpy(values.view(np.int16)).view(torch.bfloat16)
        return torch.from_numpy(values)


def home_for(size: int, device: torch.device) -> torch.device:
    """Where a table of so many bytes stays."""
    fits = device.type != "cuda" or size <= _SHARE_OF_A_GPU * torch.cuda.mem_get_info(device)[0]
    return device if fits else CPU


@dataclass(frozen=True)
class Table:
    """A file's numbers may lie at any address, so they are only ever copied or summed in place."""

    values: Tensor
    #: Where each of the part's rows is in `values`. None if all are there.
    places: np.ndarray | None = None
    scaling: Scaling | None = None

    @classmethod
    def of_own_rows(cls, values: Tensor, rows: np.ndarray, part_size: int) -> "Table":
        if len(rows) == part_size:
            return cls(values)
        places = np.zeros(part_size, np.int32)
        places[rows] = np.arange(len(rows))
        return cls(values, places)

    @classmethod
    def placed(
        cls, mapped: np.ndarray, rows: np.ndarray, device: torch.device, scaling: Scaling | None = None
    ) -> "Table":
        """A part's features, of which this rank needs these rows."""
        table, width = cls(as_tensor(mapped), scaling=scaling), mapped.shape[1]
        dtype = torch.float32 if scaling else table.values.dtype
        home = home_for(size := len(rows) * width * dtype.itemsize, device)
        if home == CPU and not (scaling and size <= _LARGEST_SCALED_COPY):
            return table
        return cls.of_own_rows(table.copy(rows, dtype, home), rows, len(mapped))

    def copy(self, rows: np.ndarray, dtype: torch.dtype, device: torch.device) -> Tensor:
        values = torch.empty(len(rows), self.values.shape[1], dtype=dtype, device=device)
        for start in range(0, len(rows), step := 1 + NUMBERS_A_COPY // 8 // values.shape[1]):
            values[start : start + step] = self.rows(rows[start : start + step]).gathered()
        return values

    @property
    def is_on_host(self) -> bool:
        return self.values.device == CPU

    @property
    def _is_ready(self) -> bool:
        return self.values.dtype == torch.float32 and self.scaling is None

    def rows(self, rows: np.ndarray) -> Rows:
        chosen = torch.from_numpy(rows if self.places is None else self.places[rows])
        return Rows(self.values, chosen.to(self.values.device), self.scaling)

    def times(self, rows: np.ndarray, weight: Tensor) -> Tensor:
        """`table[rows] @ weight.T`, on the weight's device."""
        if not (self._is_ready and weight.device == CPU and len(weight) <= _NARROW):
            return self.rows(rows).to(weight.device).times(weight)
        chosen = self.values.numpy(), rows if self.places is None else self.places[rows]
        return linear_map(
            weight,
            lambda weight: torch.from_numpy(narrow_products.project(*chosen, weight.detach().numpy())),
            lambda gradients: torch.from_numpy(narrow_products.weight_gradient(*chosen, gradients.numpy())),
        )

    def sums(self, bags: Bags) -> Tensor:
        """In float32, where the table is."""
        device = self.values.device
        if self._is_ready:
            members = bags.members if self.places is None else self.places[bags.members]
            return Ones.of(bags.offsets, members).to(device).multiply(self.values)
        numbers = NUMBERS_A_THREAD * torch.get_num_threads() if self.is_on_host else NUMBERS_A_COPY
        marks = np.arange(0, len(bags.members), 1 + numbers // self.values.shape[1])
        sums = torch.empty(bags.size, self.values.shape[1], device=device)
        for first, end in pairwise(np.unique([0, *np.searchsorted(bags.offsets, marks), bags.size]).tolist()):
            offsets = bags.offsets[first : end + 1]
            rows = self.rows(bags.members[offsets[0] : offsets[-1]]).gathered().float()
            ones = Ones.of(offsets - offsets[0], np.arange(len(rows), dtype=np.int32))
            sums[first:end] = ones.to(device).multiply(rows)
        return sums
