"""How long a review page takes to open, scroll, sort and search in headless Chromium."""

import shutil
import statistics
import time
from pathlib import Path

import click
from playwright.sync_api import Browser, Playwright, sync_playwright

from benchmarks.measuring import INPUT_FILE

_FRAME = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
_SCROLL = """async () => {
  const frames = [];
  for (let k = 0; k < 120; k++) {
    document.getElementById("scroller").scrollTop += 130;
    frames.push(await new Promise(requestAnimationFrame));
  }
  return frames.slice(1).map((time, k) => time - frames[k]);
}"""


def chromium_path() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def launch(playwright: Playwright) -> Browser:
    """With scroll bars, which take room as they do on a desktop."""
    return playwright.chromium.launch(
        executable_path=chromium_path(), args=["--disable-gpu"], ignore_default_args=["--hide-scrollbars"]
    )


def _cpu_s(browser: Browser) -> float:
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    return sum(process["cpuTime"] for process in processes)


def _measure(browser: Browser, path: Path) -> dict[str, float]:
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        page, times_ms = context.new_page(), {}
        page.wait_for_timeout(2000)  # for the browser's own start to end
        steps = {
            "open, to the first link's plots": lambda: (
                page.goto(path.resolve().as_uri()),
                page.wait_for_function("() => document.getElementById('records').textContent"),
            ),
            "sort by chance": lambda: page.dispatch_event("th[data-field=chance]", "click"),
            "keep, and show the next": lambda: page.keyboard.press("k"),
            "search": lambda: page.fill("[name=search]", "12"),
        }
        for name, step in steps.items():
            cpu_s, start = _cpu_s(browser), time.perf_counter()
            step()
            page.evaluate(_FRAME)
            times_ms[name] = 1e3 * (time.perf_counter() - start)
            times_ms[f"{name}: CPU"] = 1e3 * (_cpu_s(browser) - cpu_s)
        page.fill("[name=search]", "")
        frames = page.evaluate(_SCROLL)
    return times_ms | {"scrolling, median frame": statistics.median(frames), "longest frame": max(frames)}


@click.command(help=__doc__)
@click.argument("page", type=INPUT_FILE)
@click.option("--repeats", default=3, show_default=True)
def main(page: Path, repeats: int) -> None:
    with sync_playwright() as playwright:
        browser = launch(playwright)
        runs = [_measure(browser, page) for _ in range(repeats)]
        print(f"{page.stat().st_size / 1e6:.1f} MB, Chromium {browser.version}; milliseconds in each run")
    for name in runs[0]:
        print(f"{name:38}", *(f"{run[name]:6.0f}" for run in runs))


if __name__ == "__main__":
    main()
