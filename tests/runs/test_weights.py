import io
import pickle
import zipfile
from collections import Counter, OrderedDict
from pathlib import Path

import pytest
import torch
from catalogue import TESTS

from tfi_cli.errors import InputError
from tfi_cli.runs import weights
from tfi_cli.runs.folder import RunFolder

GRID = torch.arange(12.0, dtype=torch.float64).reshape(3, 4)


def assert_same(found, expected):
    if isinstance(expected, torch.Tensor):
        torch.testing.assert_close(found, expected.detach(), rtol=0, atol=0)
        return
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == expected


def saved(state, **options):
    torch.save(state, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def altered(content, name, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry.endswith(name) else old.read(entry))
    return buffer.getvalue()


def test_released_files_read_as_torch_reads_them():
    paths = list((TESTS / "fixtures").rglob("*.pt"))
    assert len(paths) >= 10
    for path in paths:
        assert_same(weights.read(path), torch.load(path, weights_only=True))


@pytest.mark.filterwarnings("ignore:Sparse")
def test_whatever_a_plug_in_may_keep_comes_back(tmp_path):
    marked = GRID.clone()
    marked.persistent = True  # as on an nn.Buffer
    kinds = "float32 float16 bfloat16 complex64 complex128 int64 int32 int16 int8 uint8 uint16 bool".split()  # noqa: SIM905
    state = {
        "dtypes": [GRID.to(getattr(torch, kind)) for kind in kinds],
        "views": [GRID, GRID.T, GRID[1:, ::2], GRID[2, 3], GRID[:0], torch.empty(0), GRID[0].expand(2, 4)],
        "lazy": [(GRID * 1j).conj(), (GRID * 1j).conj().imag],
        "others": [torch.nn.Parameter(GRID), marked, GRID.to_sparse(), GRID.to_sparse_csr()],
        "module": torch.nn.BatchNorm1d(2).state_dict(),
        "plain": [None, True, -1, 300, 70_000, 2**80, float("inf"), "é", b"\xff", b"", 1j, (), (1,), (1, 2, 3, 4)],
        "containers": [{1, 2}, Counter("aab"), OrderedDict(a=1), {(0, "a"): 1}, [[i] for i in range(1100)]],
        "torch": [GRID.shape, torch.float32, torch.device("cuda", 1)],
    }
    (path := tmp_path / "state.pt").write_bytes(saved(state))
    found = weights.read(path)
    assert_same(found, state)
    assert found["module"]._metadata == state["module"]._metadata
    found["views"][0].zero_()
    assert not found["views"][1].any()


def test_a_file_from_a_gpu_or_another_byte_order_opens(tmp_path):
    content = altered(saved({"a": GRID}), "data.pkl", lambda old: old.replace(b"\3\0\0\0cpu", b"\6\0\0\0cuda:0"))
    content = altered(content, "data/0", lambda _: GRID.numpy().astype(">f8").tobytes())
    (path := tmp_path / "state.pt").write_bytes(altered(content, "byteorder", lambda _: b"big"))
    assert_same(weights.read(path), {"a": GRID})


class Call:
    def __init__(self, *reduced):
        self.reduced = reduced

    def __reduce__(self):
        return self.reduced


def empty_zip():
    zipfile.ZipFile(buffer := io.BytesIO(), "w").close()
    return buffer.getvalue()


def view(offset, size, stride):
    function, (storage, *_) = GRID.__reduce_ex__(2)
    return function, (storage, offset, size, stride, False, OrderedDict())


REFUSED = {
    "legacy with a zip appended": lambda: saved({"a": GRID}, _use_new_zipfile_serialization=False) + empty_zip(),
    "a bare pickle": lambda: pickle.dumps({"a": 1}, 2),
    "a call": lambda: saved({"a": Call(Path.touch, (Path("executed"),))}),
    "a call in a later protocol": lambda: saved({"a": Call(open, ("executed", "w"))}, pickle_protocol=4),
    "a constructor that torch allows": lambda: saved({"a": Call(torch.Tensor, (3,))}),
    "items set on a tensor": lambda: saved({"a": Call(*view(0, (12,), (1,)), None, None, iter([(0, 1.0)]))}),
    "state set on a tensor": lambda: saved({"a": Call(*view(0, (12,), (1,)), {"_metadata": 1})}),
    "too few bytes": lambda: altered(saved({"a": GRID}), "data/0", lambda old: old[:-8]),
    "a view past the end": lambda: saved({"a": Call(*view(1, (12,), (1,)))}),
    "a view before the start": lambda: saved({"a": Call(*view(0, (2,), (-1,)))}),
    "a nested key": lambda: saved({((1,),): 1}),
}


@pytest.mark.parametrize("case", REFUSED)
def test_anything_else_is_refused(tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    Path("model.pt").write_bytes(REFUSED[case]())
    with pytest.raises(InputError, match="more than weights"):
        RunFolder(tmp_path).load("model.pt", "")
    assert not Path("executed").exists()


def test_no_unpickler_sees_a_run_folder(monkeypatch):
    """So the promise does not depend on the version of torch."""
    for owner, name in [(torch, "load"), (torch.serialization, "load"), (pickle, "loads"), (pickle, "Unpickler")]:
        monkeypatch.delattr(owner, name)
    assert RunFolder(TESTS / "fixtures/format_1/interrupted").checkpoint()["training"]["step"] > 0
