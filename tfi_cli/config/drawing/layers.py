"""The layers of a drawing, and which of them are read. DXF ignores the case of their names."""

from collections.abc import Sequence
from typing import Any

from tfi_cli.config.drawing.edges import Source
from tfi_cli.errors import InputError, brief, suggest


class Layers:
    def __init__(self, document: Any, chosen: Sequence[str] | None) -> None:
        self.chosen = None if chosen is None else {name.lower(): name for name in chosen}
        self.spellings: dict[str, str] = {}
        table = {self.spelt(layer.dxf.name): layer for layer in document.layers}
        self.frozen = {name for name, layer in table.items() if layer.is_frozen()}
        self.off = {name for name, layer in table.items() if layer.is_off()}

    def spelt(self, name: str) -> str:
        """As in the table of layers, which need not list them all."""
        from ezdxf.lldxf.encoding import decode_dxf_unicode

        name = decode_dxf_unicode(name).encode(errors="replace").decode()
        return self.spellings.setdefault(name.lower(), name)

    def of(self, entity: Any, inherited: str) -> str:
        """In a block, layer 0 stands for the layer of the insert."""
        name = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        return inherited if name == "0" else self.spelt(name)

    def reads(self, name: str) -> bool:
        if self.chosen is None:
            return name not in self.frozen and name not in self.off
        return name.lower() in self.chosen

    def hides_blocks(self, name: str) -> bool:
        """A frozen layer hides the whole of a block that is inserted on it. One that is off hides only its own part."""
        return name in self.frozen and not self.reads(name)

    def check(self, source: Source) -> None:
        """That the chosen layers exist, once every entity has been seen."""
        if unknown := [name for lower, name in (self.chosen or {}).items() if lower not in self.spellings]:
            start = f"{source.key}.layers: {source.name} has no layer"
            raise InputError(*(f"{start} {brief(name)}. {suggest(name, self.spellings.values())}" for name in unknown))
