"""`tfi resume`."""

from argparse import Namespace

from tfi_cli.cli.main import EXIT_STATUS
from tfi_cli.cli.terminal import Display, summarise
from tfi_cli.errors import InputError
from tfi_cli.job.execute import resume
from tfi_cli.runs.folder import RunFolder


def main(arguments: Namespace) -> int:
    with Display() as display:
        finished = resume(RunFolder.open(arguments.run), display, arguments.trust, arguments.device)
    if "metrics" not in finished.result:
        raise InputError(f"{arguments.run} never got to train: {finished.result['reason']}")
    summarise(finished.result, finished.path)
    return EXIT_STATUS[finished.result["status"]]
