"""The parts of a page that needs no network. All text passes through `text`, and figures are embedded images."""

import base64
import hashlib
import html
import io
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from parfem.io.files import printable, replace_text
from parfem.verdict.numbers import shown


def asset(name: str) -> str:
    return (files("parfem.report") / "assets" / name).read_text(encoding="utf-8")


def write_page(path: Path, title: str, parts: Iterable[str], scripts: Sequence[str] = ()) -> None:
    """The page's policy lets it load nothing, and run no script but these."""
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    policy += "; script-src" * bool(scripts) + "".join(f" 'sha256-{each}'" for each in hashes)
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width"><title>{text(title)}</title>'
        f"<style>{asset('page.css')}</style>"
    )
    body = [f"<h1>{text(title)}</h1>", *parts, *(f"<script>{script}</script>" for script in scripts)]
    page = "\n".join(["<!DOCTYPE html>", f'<html lang="en"><head>{head}</head><body>', *body, "</body></html>\n"])
    replace_text(path, page.encode(errors="backslashreplace").decode())


def warning(message: str) -> str:
    return f'<p class="status">Warning: {text(message)}</p>'


def figure(caption: str, drawing: Figure, kind: str) -> str:
    stream = io.BytesIO()
    drawing.savefig(stream, format=kind)
    source = f"data:image/{kind.replace('svg', 'svg+xml')};base64,{base64.b64encode(stream.getvalue()).decode()}"
    return f'<figure><figcaption>{text(caption)}</figcaption><img alt="{text(caption)}" src="{source}"></figure>'


def figures(parts: Iterable[str]) -> str:
    return f'<div class="figures">{"".join(parts)}</div>'


def table(rows: Iterable[Iterable[Any]], heading: Sequence[str] = (), kind: str = "facts") -> str:
    head = f"<thead><tr>{''.join(f'<th>{text(name)}</th>' for name in heading)}</tr></thead>" if heading else ""
    body = "".join(f"<tr>{''.join(f'<td>{text(shown(value))}</td>' for value in row)}</tr>" for row in rows)
    return f'<div class="scroll"><table class="{kind}">{head}<tbody>{body}</tbody></table></div>'


def text(value: object) -> str:
    return html.escape(printable(value))
