"""Shows a solve's iterations to the user: as progress, and to a callback."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from abba._monitor import Listener, monitored, stage
from abba._solvers.backend import Row, Watch
from abba._solvers.result import Callback, State, check_callback


@dataclass(frozen=True)
class Watcher:
    callback: Callback | None = None
    progress: Listener = False

    def __post_init__(self) -> None:
        check_callback(self.callback)

    @contextmanager
    def watching(
        self, maxiter: int, data_norm: float, state_of: Callable[[int, Row, Any, Any], State]
    ) -> Iterator[Watch[Any] | None]:
        """What a back end calls after each iteration, or None if nobody is looking."""
        steps, count = 0, None

        def watch(
            row: Row, image: Callable[[], object], snapshot: Callable[[], Any] | None
        ) -> bool:
            nonlocal steps
            steps += 1
            state = state_of(steps, row, image, snapshot)
            if count is not None:
                count.advance(remark=f"residual {state.residual_norm / data_norm:.3g}")
            answer = None if self.callback is None else self.callback(state)
            return isinstance(answer, bool | np.bool_) and bool(answer)

        with ExitStack() as cleanup:
            if self.progress is not False:
                cleanup.enter_context(monitored(self.progress))
                count = cleanup.enter_context(stage("reconstructing", maxiter, "it"))
            yield None if self.callback is None and count is None else watch
