"""Opening a page in a real browser."""

import os
import shutil
from contextlib import contextmanager

import pytest

needs_browser = pytest.mark.skipif(
    not (shutil.which("chromedriver") or os.environ.get("CI")), reason="needs chromium and chromedriver"
)


def resize(browser, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


@contextmanager
def opened(path):
    """Afterwards, the page must have loaded no other file, logged no error, and must fit a phone."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    quiet = "headless disable-gpu disable-quic no-first-run disable-sync"
    quiet += " disable-background-networking disable-component-update"
    for flag in quiet.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        resize(browser, 1280)
        browser.get(path.as_uri())
        yield browser
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        resize(browser, 380)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 380
        assert browser.get_log("browser") == []
