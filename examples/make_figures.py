"""Draws docs/images/ranging.png and terminal.png. From the checkout: python -m examples.make_figures

It needs the `plot` extra, and `chromium` on the PATH.
"""

import io
import os
import pty
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import orjson
from matplotlib.figure import Figure
from rich.console import Console
from rich.text import Text

import kilink

ROOT = Path(__file__).parents[1]
ITF, IMAGES = ROOT / "examples" / "itf.txt", ROOT / "docs" / "images"
NIGHTS = ("t000018", "t000022", "t000073")  # of a near-Earth object


def draw_ranging(scratch: Path) -> None:
    figure = Figure(figsize=(9.0, 3.6), layout="constrained")
    orbits, sky = figure.subplots(1, 2)
    fits = [next(iter(kilink.fit(ITF, together=[NIGHTS[:count]], samples=500))) for count in (1, 2, 3)]
    for fit, label in zip(fits, ("one night", "two nights", "three nights"), strict=True):
        orbits.plot(*np.array([(own["q_au"], own["e"]) for own in fit["samples"]]).T, ".", ms=3, label=label)
    orbits.axvline(1.3, color="grey", lw=0.8, ls="--", label="limit of NEOs")
    orbits.set(xlabel="perihelion distance q (au)", ylabel="eccentricity e", xlim=(0.0, 1.8), ylim=(0.0, 1.0))
    orbits.set_title("Equally likely orbits")
    orbits.legend(markerscale=3, loc="lower left")

    second = fits[1]["tracklets"][1]
    places: list[kilink.EphemerisRecord] = []
    for fit in (fits[0], fits[2]):
        (saved := scratch / "orbit.jsonl").write_bytes(orjson.dumps(fit))
        places += kilink.ephem(saved, second["station"], [second["mjd_utc"]], samples=500)
    early, seen = (
        np.array([(own["ra_deg"], own["dec_deg"]) for own in group], float)
        for group in (places[0]["samples"], places)
    )
    scale = 60.0 * np.array([np.cos(np.radians(seen[0, 1])), 1.0])
    sky.plot(*((early - seen[0]) * scale).T, ".", ms=3, label="from one night")
    sky.plot(*((seen[1] - seen[0]) * scale), "k*", ms=10, label="where it was")
    sky.set(xlabel="east of the prediction (′)", ylabel="north (′)", title="The sky three days later")
    sky.set_aspect("equal", "datalim")
    sky.invert_xaxis()
    sky.legend()
    figure.savefig(IMAGES / "ranging.png", dpi=90)


def terminal_lines(arguments: list[str], columns: int) -> list[str]:
    """What a command writes to a terminal, with its colours."""
    screen, terminal = pty.openpty()
    environment, shown = {**os.environ, "TERM": "xterm", "COLUMNS": str(columns), "NO_COLOR": ""}, b""
    with subprocess.Popen([sys.executable, "-m", "kilink", *arguments], stdout=terminal, env=environment):
        os.close(terminal)
        with suppress(OSError):  # how Linux ends a terminal's output
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    return shown.decode().splitlines()


def draw_terminal(scratch: Path) -> None:
    lines, console = (
        terminal_lines(["link", str(ITF)], 80),
        Console(record=True, width=80, file=io.StringIO()),
    )
    first, stop = (next(k for k, line in enumerate(lines) if name in line) for name in ("L000004", "L000009"))
    for line in ("$ kilink link examples/itf.txt", lines[0], "...", *lines[first:stop], "..."):
        console.print(Text.from_ansi(line))
    svg = re.sub(
        r"@font-face \{.*?\}", "", console.export_svg(title=""), flags=re.DOTALL
    )  # it names a web font
    width, height = (round(float(size)) for size in re.findall(r'viewBox="0 0 (\S+) (\S+)"', svg)[0])
    (page := scratch / "terminal.html").write_text(f'<meta charset="utf-8"><body style="margin:0">{svg}')
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--default-background-color=00000000"]
    options += [f"--window-size={width},{height}", f"--screenshot={IMAGES / 'terminal.png'}"]
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        draw_ranging(Path(folder))
        draw_terminal(Path(folder))
