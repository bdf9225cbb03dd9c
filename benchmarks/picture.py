"""Redraws the hot rod's ternary plots for the README and the manual. Needs Playwright and a Chromium."""

from __future__ import annotations

import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from models import hot_rod
from pyomo_alp import explore
from pyomo_alp.reporting.files import replacing

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "hot-rod.png"
LEVELS = {"fine_grain": 0.6, "high_ferrite": 0.76, "fine_pearlite": 0.9}


def main() -> None:
    figure = explore(hot_rod.build(), 231).plot(levels=LEVELS).update_layout(width=860)
    with sync_playwright() as playwright, replacing(PICTURE) as temporary:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(figure.to_html(config={"staticPlot": True}))
        shot = page.locator(".main-svg").first.screenshot()
        small = Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(temporary, optimize=True)
    print(f"Redrew docs/images/{PICTURE.name}.")


if __name__ == "__main__":
    main()
