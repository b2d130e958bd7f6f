"""Where a trainer's time goes, and how much memory it takes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock
from time import perf_counter
from typing import cast

import torch


class Meter:
    """Charges every moment to one activity, the innermost, and keeps counts beside the times.

    A GPU runs behind the Python that feeds it, and is waited for only where an epoch starts and ends. So its
    work is charged to whichever activity has to wait for it.
    """

    def __init__(self, device: torch.device) -> None:
        self.steps = 0
        self.counts = cast(dict[str, float], Counter())
        self._device = device
        self._activity = "loading"
        self._awaited: Meter | None = None
        self._seconds: dict[str, float] = {}
        self._since = perf_counter()
        # Another thread may read the times.
        self._lock = Lock()

    @property
    def activity(self) -> str:
        """What this thread is doing, or else the thread that it waits for."""
        awaited = self._awaited
        return awaited.activity if awaited else self._activity

    def _switch(self, activity: str | None = None) -> dict[str, float]:
        """Charge the time so far, and return the seconds by activity."""
        with self._lock:
            now = perf_counter()
            self._seconds[self._activity] = self._seconds.get(self._activity, 0.0) + now - self._since
            self._activity, self._since = activity or self._activity, now
            self.steps += 1
            return dict(self._seconds)

    def _finish_queued_work(self) -> None:
        if self._device.type == "cuda":
            torch.cuda.synchronize(self._device)

    def advance(self) -> None:
        """Show the launcher that a long activity is getting on."""
        self.steps += 1

    @contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        outer = self._activity
        self._switch(activity)
        yield
        self._switch(outer)

    @contextmanager
    def waiting_for(self, other: "Meter", activities: Sequence[str]) -> Iterator[None]:
        """Charge a wait to those `activities` that `other` did meanwhile, and the rest to the first."""
        with self.doing(activities[0]):
            before, self._awaited = other._switch(), other
            yield
            after, self._awaited = other._switch(), None
        for activity in activities[1:]:
            spent = after.get(activity, 0.0) - before.get(activity, 0.0)
            self._seconds[activities[0]] -= spent
            self._seconds[activity] = self._seconds.get(activity, 0.0) + spent

    def restart(self, activity: str) -> None:
        """Forget the figures so far, and charge `activity` from now on."""
        self._finish_queued_work()
        self._switch(activity)
        self._seconds.clear()
        self.counts.clear()

    def figures(self) -> dict[str, float]:
        """The seconds in all and by activity, and the counts, since `restart`."""
        self._finish_queued_work()
        split = {f"{activity}_seconds": seconds for activity, seconds in self._switch().items()}
        return {"seconds": sum(split.values()), **split, **self.counts}

    def gpu_peaks(self) -> dict[str, int]:
        """Since `forget_gpu_peaks`."""
        if self._device.type != "cuda":
            return {}
        return {
            "peak_gpu_bytes": torch.cuda.max_memory_allocated(self._device),
            "peak_gpu_reserved_bytes": torch.cuda.max_memory_reserved(self._device),
        }

    def forget_gpu_peaks(self) -> None:
        if self._device.type == "cuda":
            torch.cuda.empty_cache()  # or what was reserved before would count again
            torch.cuda.reset_peak_memory_stats(self._device)
