"""Running the batch program on devices. Programs are kept on disk, and the last few anchors on the devices."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from functools import partial
from itertools import count
from typing import Any

import jax
import numpy as np

from solvers.backends.backend import Array, quiet_numerics
from solvers.backends.programs import Program
from solvers.backends.runtime import own_jax_settings
from solvers.backends.sources import BATCH, digest_of
from solvers.backends.waiting import in_the_background
from solvers.batches.anchor import Anchor
from solvers.batches.program import Finished, finish_batch, guide_of

KEPT_ANCHORS = 6

_lock = threading.Lock()
_programs: dict[Hashable, Program] = {}
_guides: OrderedDict[str, dict[Any, Any]] = OrderedDict()
"""By an anchor's token, and then by device. The host's own copy is under None."""
_compilations: dict[Hashable, threading.Thread] = {}
_turns = count()


def _prepared(anchor: Anchor, tolerance: float, device: Any) -> tuple[Program, Any]:
    model = anchor.model
    with _lock:
        if model.kind not in _programs:
            identity = model.identity and f"{model.identity} batch {digest_of(*BATCH)}"
            _programs[model.kind] = Program(partial(finish_batch, model), identity)
        if anchor.token not in _guides:
            with quiet_numerics():
                _guides[anchor.token] = {None: guide_of(anchor, tolerance)}
        _guides.move_to_end(anchor.token)
        if len(_guides) > KEPT_ANCHORS:
            _guides.popitem(last=False)
        copies = _guides[anchor.token]
        if device not in copies:
            with own_jax_settings(device):
                copies[device] = jax.device_put(copies[None], device)
        return _programs[model.kind], copies[device]


def is_compiled(anchor: Anchor, tolerance: float, size: int, devices: Sequence[Any]) -> bool:
    """Whether batches of that size would start at once. If not, all the devices begin to compile in the background.

    A compilation that has failed counts as done, so that the first batch repeats it and shows the error.
    """
    rows, is_ready = np.tile(anchor.model.parameters, (size, 1)), True
    for device in devices:
        program, guide = _prepared(anchor, tolerance, device)
        key = program, program.signature(guide, rows, device=device)
        with _lock:
            if key not in _compilations and not program.is_ready(guide, rows, device=device):
                _compilations[key] = in_the_background(partial(program.executable, guide, rows, device=device))
            is_ready &= key not in _compilations or not _compilations[key].is_alive()
    return is_ready


def run_program(program: Program, guide: Any, parameters: Array, device: Any) -> Finished:
    """All the time that a device takes is spent in here."""
    return jax.device_get(program(guide, parameters, device=device))


def finish_all(anchor: Anchor, parameters: Array, tolerance: float, size: int, devices: Sequence[Any]) -> Finished:
    """Every row's results, in batches of one size that go to the devices in turn. Threads may call this at once."""
    batches = []
    for start in range(0, len(parameters), size):
        device = devices[next(_turns) % len(devices)]
        rows = np.minimum(np.arange(start, start + size), len(parameters) - 1)
        batches.append(run_program(*_prepared(anchor, tolerance, device), parameters[rows], device))
    return Finished(*(np.concatenate(parts)[: len(parameters)] for parts in zip(*batches, strict=True)))
