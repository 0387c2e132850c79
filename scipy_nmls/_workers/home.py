"""Whether a task is in the process that made it."""

import os
import uuid
from typing import TypeAlias

Process: TypeAlias = tuple[int, str]

_TOKEN = uuid.uuid4().hex


def this_process() -> Process:
    """Processes in different containers often have the same number."""
    return os.getpid(), _TOKEN
