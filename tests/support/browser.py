"""Starts the system's Chromium for the tests of the report's page."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from helpers import require


@contextmanager
def chromium():
    executable = require("chromium", "chromium-browser", "google-chrome")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=quiet)
