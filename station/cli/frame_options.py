"""The flags that say how files of frames are read."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from station.frames import RawLayout

Dataset = Annotated[
    str | None, typer.Option(metavar="NAME", help="The array to read, in files that hold several.")
]
Raw = Annotated[
    str | None,
    typer.Option(
        metavar="LAYOUT",
        help="The layout of headerless files, as in '{width: 640, height: 512, dtype: uint16}'.",
    ),
]
SwapBytes = Annotated[
    bool,
    typer.Option("--swap-bytes", help="Put right counts that were saved in the wrong byte order."),
]


def raw_layout(written: str | None) -> "RawLayout | None":
    """The value of --raw."""
    from station.frames import RawLayout
    from station.inputs.document import Document

    return None if written is None else Document.parse(written, "--raw").validate(RawLayout)
