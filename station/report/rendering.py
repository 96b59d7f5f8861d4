"""The templates, and the images that go into the page."""

from base64 import b64encode
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from instruments.quantities import format_duration
from station.report.text import bound, clip, number, printable, quantity, uncertainty

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, RED, GREEN, PINK, AMBER, SKY = COLOURS
INK, GREY = "#1c2530", "#7c8691"


@dataclass(frozen=True)
class Figure:
    """One image. `alt` says what it shows, and `caption` how to read it."""

    title: str
    alt: str
    caption: str
    svg: str

    @property
    def source(self) -> Markup:
        """The image as a data URI."""
        return Markup(f"data:image/svg+xml;base64,{b64encode(self.svg.encode()).decode()}")


def _finalize(value: object) -> object:
    return printable(value) if type(value) is str else value


TEMPLATES = Environment(
    loader=PackageLoader("station.report"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_finalize,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
    extensions=["jinja2.ext.do"],
)
TEMPLATES.filters |= {one.__name__: one for one in (number, quantity, bound, uncertainty, clip)}
TEMPLATES.filters["duration"] = format_duration
