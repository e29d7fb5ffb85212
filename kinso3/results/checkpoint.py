"""Checkpoints: a solver's state, in a file beside the result that is replaced whole."""

import json
import zlib
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinso3.base.errors import InputError
from kinso3.base.solver import Stream
from kinso3.results.container import Container, Entry, opened, read_pieces
from kinso3.results.mapping import values_of


@dataclass(frozen=True)
class Mark:
    """Which run a checkpoint belongs to, and how far that had come."""

    run: str
    time: float
    saves: int


def checkpoint_of(result: Path) -> Path:
    return result.with_name(f"{result.name}.checkpoint")


def write_checkpoint(path: Path, mark: Mark, state: Mapping[str, NDArray[Any] | Stream]) -> None:
    entries = {
        f"state/{name}": Entry(each.shape, dtype=getattr(each, "dtype", np.float64)) for name, each in state.items()
    }
    entries["checksums"] = Entry((len(state),), dtype=np.uint32)
    attributes = {"kind": "checkpoint", "names": json.dumps(list(state)), **asdict(mark)}
    with closing(Container(path, attributes, entries)) as container:
        container.write("checksums", [container.write(f"state/{name}", each) for name, each in state.items()])
        container.publish()


def read_checkpoint(path: Path, verify: bool) -> tuple[Mark, dict[str, NDArray[Any]]]:
    with opened(path, "checkpoint") as (file, raw):
        datasets = {name: file["state"][name] for name in json.loads(file.attrs["names"])}
        for dataset, expected in zip(datasets.values(), file["checksums"][()], strict=True):
            checksum = 0
            for data in read_pieces(raw, dataset.id.get_offset() or 0, dataset.nbytes) if verify else ():
                checksum = zlib.crc32(data, checksum)
            if verify and checksum != expected:
                raise InputError(
                    f"{path} is damaged: its data do not match their checksum; restore it from a copy, "
                    "or start again with --overwrite"
                )
        mark = Mark(str(file.attrs["run"]), float(file.attrs["time"]), int(file.attrs["saves"]))
        return mark, {name: values_of(dataset, raw) for name, dataset in datasets.items()}
