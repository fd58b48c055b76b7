"""A real, headless browser: Chromium or Firefox with its driver from PATH, else conda-forge's Firefox."""

import os
import shutil
import tempfile
from pathlib import Path

import matplotlib
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from motelife.emulator.runtimes.conda_forge import install_once

# conda-forge's Firefox leaves its libraries to the system, which may have none of them.
_PACKAGES = ("firefox", "geckodriver", "gtk3", "alsa-lib", "dbus")
_LAST_MESSAGE = "That is all."


class Browser:
    """Keeps every console message, script error and request since the last `open`."""

    def __init__(self, folder):
        self.driver = _start(folder)
        self.page, self.messages, self.requests = None, [], []
        self.driver.set_page_load_timeout(120)
        self.driver.set_window_size(1200, 1100)
        self.driver.script.add_console_message_handler(lambda entry: self.messages.append(entry.text))
        self.driver.script.add_javascript_error_handler(lambda entry: self.messages.append(entry.text))
        self.driver.network.add_event_handler("before_request_sent", self._note_request)

    def open(self, path):
        self.messages.clear()
        self.requests.clear()
        self.page = path.as_uri()
        self.driver.get(self.page)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((element) => element.textContent)"
        return self.driver.execute_script(script, selector)

    def noticed(self):
        """The messages and the requests. Events come late, so a message of our own marks their end."""
        self.driver.execute_script("console.log(arguments[0])", _LAST_MESSAGE)
        WebDriverWait(self.driver, 60, 0.05).until(lambda _: _LAST_MESSAGE in self.messages)
        self.messages.remove(_LAST_MESSAGE)
        return self.messages, self.requests

    def _note_request(self, event):
        url = (event if isinstance(event, dict) else vars(event))["request"]["url"]
        if not url.startswith("data:") and url.partition("#")[0] != self.page:
            self.requests.append(url)


def _start(folder):
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium and (driver := shutil.which("chromedriver")):
        return _chromium(chromium, driver)
    if shutil.which("firefox") and (driver := shutil.which("geckodriver")):
        return _firefox(None, driver, {})
    prefix = install_once("firefox", _PACKAGES)
    (folder / "fonts").mkdir()  # the machine may have none
    for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf"):
        shutil.copy(Path(matplotlib.get_data_path(), "fonts", "ttf", name), folder / "fonts")
    fonts_conf = f"<fontconfig><dir>{folder}/fonts</dir><cachedir>{folder}</cachedir></fontconfig>"
    (folder / "fonts.conf").write_text(fonts_conf)
    environment = {"LD_LIBRARY_PATH": str(prefix / "lib"), "FONTCONFIG_FILE": str(folder / "fonts.conf")}
    program = next(prefix.glob("bin/Firefox*/**/firefox"))
    return _firefox(str(program), str(prefix / "bin" / "geckodriver"), environment)


def _chromium(program, driver):
    options = webdriver.ChromeOptions()
    options.binary_location, options.enable_bidi = program, True
    for flag in ("headless", "disable-gpu", "disable-background-networking", "disable-component-update"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # it refuses to start as root otherwise
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def _firefox(program, driver, environment):
    options = webdriver.FirefoxOptions()
    options.enable_bidi = True
    options.add_argument("-headless")
    options.set_preference("network.dns.disabled", True)
    if program:
        options.binary_location = program
    return webdriver.Firefox(options, webdriver.FirefoxService(driver, env=os.environ | environment))


if __name__ == "__main__":  # fails unless a browser starts
    with tempfile.TemporaryDirectory() as scratch:
        Browser(Path(scratch)).driver.quit()
