"""Chromium without a screen, and with no way to look up a host."""

import contextlib
import shutil

import pytest


@contextlib.contextmanager
def chromium(downloads):
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("needs Chromium and chromedriver (see CONTRIBUTING.md)")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "window-size=1400,900"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE localhost")
    options.add_argument("--no-proxy-server")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
