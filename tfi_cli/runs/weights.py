"""Reading what `torch.save` wrote, without `torch.load` and without an unpickler.

Before torch 2.10, a crafted file can run code even under `weights_only=True`. So the archive's pickle is read here as a
description of data: a name in it is never imported, containers are the only things changed in place, and torch is given
nothing but bytes and shapes that have been checked against each other.
"""

import pickletools
import sys
import zipfile
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

_STORAGES = {
    "torch DoubleStorage": torch.float64,
    "torch FloatStorage": torch.float32,
    "torch HalfStorage": torch.float16,
    "torch BFloat16Storage": torch.bfloat16,
    "torch ComplexDoubleStorage": torch.complex128,
    "torch ComplexFloatStorage": torch.complex64,
    "torch LongStorage": torch.int64,
    "torch IntStorage": torch.int32,
    "torch ShortStorage": torch.int16,
    "torch CharStorage": torch.int8,
    "torch ByteStorage": torch.uint8,
    "torch BoolStorage": torch.bool,
    "torch.storage UntypedStorage": torch.uint8,
}
_DTYPES = {
    f"torch {name}": value
    for name, value in vars(torch).items()
    if isinstance(value, torch.dtype) and not name.startswith("q")  # a quantized tensor is more than its bytes
}
_COMPRESSED = {str(kind): kind for kind in (torch.sparse_csr, torch.sparse_csc, torch.sparse_bsr, torch.sparse_bsc)}
_LITERALS = ("BININT", "BININT1", "BININT2", "LONG1", "LONG4", "BINFLOAT", "BINUNICODE")
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_COUNTS = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3, "APPEND": 1, "SETITEM": 2}


@dataclass(frozen=True)
class _Name:
    """A class or function that the file mentions, as "module name"."""

    text: str


def _checked(value: Any, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise ValueError(f"a {type(value).__name__} is out of place")
    return value


def _key(value: Any) -> Any:
    """Flat, since hashing a deeply nested tuple overflows the interpreter's stack."""
    for part in value if type(value) is tuple else (value,):
        _checked(part, str, bytes, int, float, bool, type(None), torch.dtype, torch.device)
    return value


def _counts(values: Any) -> tuple[int, ...]:
    if any(_checked(value, int) < 0 for value in _checked(values, tuple, torch.Size)):
        raise ValueError("a size is negative")
    return tuple(values)


def _dense(storage: Any, offset: Any, size: Any, stride: Any, _grad: Any, _hooks: Any, flags: Any = None) -> Tensor:
    (offset,), size, stride = _counts((offset,)), _counts(size), _counts(stride)
    last = offset + sum((count - 1) * step for count, step in zip(size, stride, strict=True))
    if not _checked(storage, Tensor).is_contiguous() or storage.storage_offset():
        raise ValueError("a tensor is out of place")
    if 0 in size:
        return storage.new_empty(size)
    if last >= storage.numel():
        raise ValueError("a tensor reaches beyond its bytes")
    tensor, flags = storage.as_strided(size, stride, offset), _checked(flags or {}, dict)
    tensor = tensor.conj() if flags.get("conj") else tensor
    return -tensor if flags.get("neg") else tensor


def _retyped(storage: Any, offset: Any, size: Any, stride: Any, grad: Any, hooks: Any, dtype: Any) -> Tensor:
    return _dense(_checked(storage, Tensor).view(_checked(dtype, torch.dtype)), offset, size, stride, grad, hooks)


def _sparse(layout: Any, parts: Any) -> Tensor:
    if _checked(layout, str) == str(torch.sparse_coo):
        indices, values = (_checked(part, Tensor) for part in parts[:2])
        return torch.sparse_coo_tensor(indices, values, _counts(parts[2]), device="cpu", check_invariants=True)
    starts, indices, values = (_checked(part, Tensor) for part in parts[:3])
    return torch.sparse_compressed_tensor(
        starts, indices, values, _counts(parts[3]), layout=_COMPRESSED[layout], device="cpu", check_invariants=True
    )


def _build(name: Any, arguments: Any) -> Any:
    return _BUILDERS[_checked(name, _Name).text](*_checked(arguments, tuple))


_BUILDERS: dict[str, Callable[..., Any]] = {
    "torch._utils _rebuild_tensor_v2": _dense,
    "torch._utils _rebuild_tensor_v3": _retyped,
    "torch._utils _rebuild_sparse_tensor": _sparse,
    "torch._utils _rebuild_parameter": lambda data, *_: _checked(data, Tensor),
    "torch._utils _rebuild_parameter_with_state": lambda data, *_: _checked(data, Tensor),
    "torch._tensor _rebuild_from_type_v2": lambda name, _kind, arguments, _attributes: _build(name, arguments),
    "torch.serialization _get_layout": lambda name: _checked(name, str),
    "torch Size": lambda counts: torch.Size(_counts(counts)),
    "torch device": lambda kind, *index: torch.device(":".join([_checked(kind, str), *map(str, _counts(index))])),
    "collections OrderedDict": lambda: OrderedDict(),
    "collections Counter": lambda counts: Counter(_checked(counts, dict)),
    "__builtin__ set": lambda items: set(map(_key, _checked(items, list))),
    "__builtin__ complex": lambda real, imaginary: complex(_checked(real, float), _checked(imaginary, float)),
    "__builtin__ bytes": lambda: b"",
    "__builtin__ bytearray": lambda content=b"": bytearray(_checked(content, bytes)),
    "_codecs encode": lambda text, _encoding: _checked(text, str).encode("latin-1"),
}


def _gather(operation: str, stack: list[Any], items: list[Any]) -> None:
    if operation.startswith("TUPLE"):
        stack.append(tuple(items))
    elif operation.startswith("APPEND"):
        _checked(stack[-1], list).extend(items)
    else:
        _checked(stack[-1], dict, OrderedDict).update(zip(map(_key, items[::2]), items[1::2], strict=True))


def _described(pickle: bytes, storage: Callable[[Any], Tensor]) -> Any:
    """The value that a pickle of protocol 2 describes."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}
    for opcode, argument, _ in pickletools.genops(pickle):
        match operation := opcode.name:
            case _ if operation in _LITERALS:
                stack.append(argument)
            case _ if operation in _CONSTANTS:
                stack.append(_CONSTANTS[operation])
            case "EMPTY_LIST" | "EMPTY_DICT":
                stack.append([] if operation == "EMPTY_LIST" else {})
            case "BINPUT" | "LONG_BINPUT":
                memo[argument] = stack[-1]
            case "BINGET" | "LONG_BINGET":
                stack.append(memo[argument])
            case "MARK":
                marks.append(len(stack))
            case _ if operation in _COUNTS or operation in ("TUPLE", "APPENDS", "SETITEMS"):
                first = -_COUNTS[operation] if operation in _COUNTS else marks.pop()
                items, stack[first:] = stack[first:], []
                _gather(operation, stack, items)
            case "GLOBAL":
                if argument not in (*_BUILDERS, *_STORAGES, *_DTYPES, "torch Tensor"):
                    raise ValueError(f"{argument} is not data")
                stack.append(_DTYPES.get(str(argument), _Name(str(argument))))
            case "REDUCE":
                stack[-2:] = [_build(*stack[-2:])]
            case "BINPERSID":
                stack.append(storage(stack.pop()))
            case "BUILD":  # the versions of its modules, which a state_dict carries
                versions = _checked(stack.pop(), dict)["_metadata"]
                _checked(stack[-1], OrderedDict)._metadata = versions
            case _ if operation not in ("PROTO", "STOP"):
                raise ValueError(f"{operation} is not data")
    (value,) = stack
    return value


def read(path: Path) -> Any:
    """Tensors, on the CPU, and plain values. Raises if there is anything else, or if a checksum is wrong."""
    with zipfile.ZipFile(path) as archive:
        files = {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}
    swapped = files.get("byteorder", b"little").decode() != sys.byteorder
    storages: dict[str, Tensor] = {}

    def storage(reference: Any) -> Tensor:
        _, kind, key, _device, _count = _checked(reference, tuple)
        dtype = _STORAGES[_checked(kind, _Name).text]
        if _checked(key, str) not in storages:
            content = bytearray(files.pop(f"data/{key}"))
            flat = (
                torch.frombuffer(content, dtype=dtype).clone() if content else torch.empty(0, dtype=dtype, device="cpu")
            )
            if swapped:
                flat.untyped_storage().byteswap(dtype)
            storages[key] = flat
        return storages[key]

    return _described(files["data.pkl"], storage)


def readable(state: Any) -> Any:
    """With Python's numbers for NumPy's, which pass for them until `read` refuses their pickles."""
    if type(state) is dict:
        return {readable(key): readable(value) for key, value in state.items()}
    if type(state) in (list, tuple):
        return type(state)(map(readable, state))
    return state.item() if isinstance(state, np.generic) else state
