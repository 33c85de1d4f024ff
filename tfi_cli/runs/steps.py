"""The steps of a solution in time, one file each."""

from collections.abc import Collection

from tfi_cli.progress import Shelf, State
from tfi_cli.runs.atomic import remove
from tfi_cli.runs.folder import STEPS, RunFolder


class FolderShelf(Shelf):
    def __init__(self, folder: RunFolder) -> None:
        self.folder = RunFolder(folder.path.absolute())

    def put(self, name: str, state: State) -> None:
        (self.folder.path / STEPS).mkdir(exist_ok=True)
        self.folder.save(f"{STEPS}/{name}.pt", state)

    def get(self, name: str) -> State:
        return self.folder.load(f"{STEPS}/{name}.pt", "Restore it from a copy.")

    def keep_only(self, names: Collection[str]) -> None:
        remove([path for path in self.folder.path.glob(f"{STEPS}/*_??????.pt") if path.stem not in names])
