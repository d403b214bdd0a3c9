"""Takes docs/images/case.png from the demo fleet: python -m scripts.maintenance.screenshot [METER]"""

import shutil
import sys
import time
from io import BytesIO
from pathlib import Path

from PIL import Image

from stream.console.in_process import console_on
from stream.counters import Counters
from stream.demo.fleet import make_fleet
from stream.pipeline.in_process import Pipeline
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings
from tests.console.browsing import CHROMIUM, Console, launch

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "case.png"


def main(meter: str = "home-103") -> None:
    fleet, settings = make_fleet(), Settings(price=0.28)
    inputs = [*fleet.registry.values(), *in_time_order(fleet.readings(), settings, time.time())]
    pipeline = Pipeline(settings, Counters(), print)
    console = Console(state=console_on(pipeline, list(pipeline.run(inputs))))
    with launch(next(filter(None, map(shutil.which, CHROMIUM)))) as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 900})
        page.goto(console.url)
        page.locator("#list .name", has_text=meter).first.click()
        page.locator("#case h2", has_text=meter).wait_for()
        page.locator(".map .day").first.wait_for()
        page.locator("[data-chart=recent] .frame svg").wait_for()
        picture = Image.open(BytesIO(page.screenshot()))
    console.stop()
    PICTURE.parent.mkdir(exist_ok=True)
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
