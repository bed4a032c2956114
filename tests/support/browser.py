"""Headless Chromium, and the console's controls by the words that a person sees."""
import contextlib
import os
import shutil
from pathlib import Path
from urllib.parse import quote, urlencode

from selenium import webdriver
from selenium.common.exceptions import (ElementClickInterceptedException, ElementNotInteractableException,
                                        StaleElementReferenceException)
from selenium.webdriver.chrome.service import Service

from support.cluster import wait_for

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage",
         "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
         "--window-size=1280,900"]
REDRAWN = (StaleElementReferenceException, ElementClickInterceptedException, ElementNotInteractableException)


class Console:
    def __init__(self, driver):
        self.driver = driver

    def scope(self):
        return "//dialog" if self.driver.find_elements("css selector", "dialog[open]") else ""

    def use(self, xpath, action):
        """Acts on the first enabled match, in the open dialog if there is one."""
        def attempt():
            with contextlib.suppress(*REDRAWN):
                for element in self.driver.find_elements("xpath", self.scope() + xpath):
                    if element.is_enabled():
                        action(element)
                        return True

        wait_for(attempt, xpath)

    def click(self, words):
        self.use(f'//*[self::button or self::a or self::option or self::label]'
                 f'[normalize-space()="{words}" or @aria-label="{words}"]', lambda it: it.click())

    def field(self, label, action):
        self.use(f'//*[self::input or self::textarea][@aria-label="{label}" or @id=//label[.="{label}"]/@for or '
                 f'ancestor::label[normalize-space()="{label}" or span="{label}"]]', action)

    def type(self, label, text):
        self.field(label, lambda it: (it.clear(), it.send_keys(text)))

    def value(self, label):
        found = []
        self.field(label, lambda it: found.append(it.get_property("value")))
        return found[0]

    def go(self, page, **query):
        self.driver.execute_script("location.hash = arguments[0]", f"{page}?{urlencode(query, quote_via=quote)}")

    def confirm(self, verb):
        wait_for(self.scope, "a dialog")
        self.click(verb)
        wait_for(lambda: not self.scope(), "the dialog to close")

    def text(self, selector="body"):
        return self.driver.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''",
                                          selector)

    def expect(self, *texts, within="body"):
        try:
            wait_for(lambda: all(text in self.text(within) for text in texts), texts)
        except AssertionError as failure:
            raise AssertionError(f"{failure}\n{self.text()}") from None

    def sign_in(self, node, token=None, through=None):
        self.driver.get(f"http://{through.address}/" if through else "http://%s:%d/" % node.api)
        self.type("API token", (token or node.cluster.token) + "\n")

    def look(self, name):
        """Waits until the page has loaded. With CDCD_SCREENSHOTS set, saves a picture in that directory."""
        wait_for(lambda: "Loading…" not in self.text(), "the page")
        if directory := os.environ.get("CDCD_SCREENSHOTS"):
            self.driver.save_screenshot(str(Path(directory) / f"{name}.png"))


@contextlib.contextmanager
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
    try:
        yield Console(driver)
        # A refused request is logged too. Script errors and policy violations must not be.
        assert [it for it in driver.get_log("browser") if it["source"] != "network"] == []
    finally:
        driver.quit()
