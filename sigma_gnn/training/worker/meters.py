"""Where a trainer's time goes, and how much memory it takes."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import torch


class Meter:
    """Charges every moment to one activity, the innermost, and keeps counts beside the times."""

    def __init__(self, device: torch.device) -> None:
        self.activity = "loading"
        self.steps = 0
        self.counts: Counter[str] = Counter()
        self._device = device
        self._seconds: dict[str, float] = {}
        self._since = perf_counter()

    def _switch(self, activity: str) -> None:
        if self._device.type == "cuda":
            torch.cuda.synchronize(self._device)  # kernels run behind the Python that launched them
        now = perf_counter()
        self._seconds[self.activity] = self._seconds.get(self.activity, 0.0) + now - self._since
        self.activity, self._since = activity, now
        self.steps += 1

    @contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        outer = self.activity
        self._switch(activity)
        yield
        self._switch(outer)

    def restart(self, activity: str) -> None:
        """Forget the figures so far, and charge `activity` from now on."""
        self._switch(activity)
        self._seconds.clear()
        self.counts.clear()

    def figures(self) -> dict[str, float]:
        """The seconds in all and by activity, and the counts, since `restart`."""
        self._switch(self.activity)
        split = {f"{activity}_seconds": seconds for activity, seconds in self._seconds.items()}
        return {"seconds": sum(split.values()), **split, **self.counts}

    def gpu_peaks(self) -> dict[str, int]:
        if self._device.type != "cuda":
            return {}
        return {
            "peak_gpu_bytes": torch.cuda.max_memory_allocated(self._device),
            "peak_gpu_reserved_bytes": torch.cuda.max_memory_reserved(self._device),
        }
