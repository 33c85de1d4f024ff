"""`tfi resume`."""

import sys
from argparse import Namespace
from pathlib import Path

from tfi_cli.cli.main import EXIT_STATUS
from tfi_cli.cli.terminal import Display, summarise
from tfi_cli.job.execute import resume
from tfi_cli.runs.folder import CONFIG, RunFolder


def _resume(folder: RunFolder, arguments: Namespace) -> int:
    with Display() as display:
        finished = resume(folder, display, arguments.trust, arguments.device)
    if "metrics" not in finished.result:
        print(f"error: {folder.path} never got to train: {finished.result['reason']}", file=sys.stderr)
        return 2
    summarise(finished.result, finished.path)
    return EXIT_STATUS[finished.result["status"]]


def main(arguments: Namespace) -> int:
    """A sweep's jobs are resumed one after the other."""
    path, worst = Path(arguments.run), 0
    jobs = sorted(config.parent for config in path.glob(f"*/{CONFIG}")) if (path / "multirun.yaml").exists() else []
    for job in jobs or [path]:
        if (worst := max(worst, _resume(RunFolder.open(job), arguments))) == EXIT_STATUS["interrupted"]:
            break
    if jobs:
        print("warning: jobs of the sweep that had not begun are not started; run those anew.", file=sys.stderr)
    return worst
