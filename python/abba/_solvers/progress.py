"""Shows a solve's progress to the user: on a bar, and to a callback."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from abba import _checks
from abba._solvers.backend import Row, Watch
from abba._solvers.result import Callback, State, check_callback

if TYPE_CHECKING:
    from tqdm.auto import tqdm


@dataclass(frozen=True)
class Progress:
    callback: Callback | None = None
    show_bar: bool = False

    def __post_init__(self) -> None:
        check_callback(self.callback)
        _checks.flag("progress", self.show_bar)

    @contextmanager
    def watching(
        self, maxiter: int, data_norm: float, state_of: Callable[[int, Row, Any], State]
    ) -> Iterator[Watch[Any] | None]:
        """What a back end calls after each iteration, or None if nobody is looking."""
        steps = 0

        def watch(row: Row, image: Callable[[], object]) -> bool:
            nonlocal steps
            steps += 1
            state = state_of(steps, row, image)
            if bar is not None:
                bar.set_postfix_str(
                    f"residual {state.residual_norm / data_norm:.3g}", refresh=False
                )
                bar.update()
            answer = None if self.callback is None else self.callback(state)
            return isinstance(answer, bool | np.bool_) and bool(answer)

        with ExitStack() as cleanup:
            bar = cleanup.enter_context(progress_bar(maxiter, "it")) if self.show_bar else None
            yield watch if self.callback is not None or self.show_bar else None
            if bar is not None:
                bar.total = steps


def progress_bar(total: int, unit: str) -> tqdm:
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit, desc="reconstructing")
