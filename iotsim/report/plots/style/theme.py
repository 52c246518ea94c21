"""The style that all figures share, applied without changing Matplotlib's global settings."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

INK, MUTED = "#1a1a1a", "#555555"
FONT_PT = 9
_CJK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Source Han Sans",
    "Hiragino Sans",
    "PingFang SC",
    "Microsoft YaHei",
    "Yu Gothic",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
)
_SETTINGS: dict[str, Any] = {
    "font.size": FONT_PT,
    "text.parse_math": False,
    "text.color": INK,
    "axes.titlesize": FONT_PT,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "xtick.labelsize": FONT_PT - 1,
    "ytick.labelsize": FONT_PT - 1,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "legend.columnspacing": 1.4,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}


@cache
def _families() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *[name for name in _CJK_FONTS if name in installed][:1]]


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style. A character that no installed font has is drawn as a box, silently."""
    settings = _SETTINGS | {"font.family": _families()}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


class StyledFigure(Figure):
    """A figure that applies the style whenever it is drawn or saved.

    Matplotlib reads its settings again at those times.
    """

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with styled():
            return super().get_tightbbox(*args, **kwargs)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            if self._needs_fallback_font():
                # Fallback fonts are often not TrueType, and lose their glyphs if embedded as such.
                matplotlib.rcParams.update({"pdf.fonttype": 3, "ps.fonttype": 3})
            super().savefig(*args, **kwargs)

    def _needs_fallback_font(self) -> bool:
        first, *fallback = _families()
        characters = {c for text in self.findobj(Text) for c in text.get_text() if not c.isascii()}
        font = get_font(findfont(first))
        return bool(fallback) and not all(font.get_char_index(ord(c)) for c in characters)

    def _repr_png_(self) -> bytes:
        """Render for a notebook, which shows a plain Figure only once pyplot has been used."""
        return file_content(self, "png", dpi=110)


def file_content(figure: Figure, kind: str, **options: Any) -> bytes:
    """Return the figure as a "png" or "pdf" file, with no date, so that it is reproducible."""
    file = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(file, format=kind, metadata=metadata, **options)
    return file.getvalue()
