"""Measuring in a fresh process, on one thread."""

import json
import os
import subprocess
import sys
from typing import Any


def in_own_process(module: str, *words: object) -> Any:
    """The JSON on the last line that `python -m module --one words` prints."""
    environment = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    # Every solver gets the allocator settings that the tfi command gives itself.
    environment |= {"MALLOC_TRIM_THRESHOLD_": str(128 << 20), "MALLOC_MMAP_THRESHOLD_": str(32 << 20)}
    command = [sys.executable, "-m", module, "--one", *map(str, words)]
    return json.loads(
        subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1]
    )
