"""Building a page, opening it in Chromium, and reading it as a person does."""

import subprocess
from contextlib import contextmanager

from tests.helpers import cli

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def built(store, path, *options):
    """The address of a store's page."""
    assert cli("dashboard", store, *options, "--out", path).exit_code == 0
    return path.absolute().as_uri()


@contextmanager
def opened(browser, address, width=1280):
    """Fails on any console error, dialog, or request for anything but the page."""
    trouble, own = [], ("data:", address.partition("#")[0])
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.set_default_timeout(20_000)
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    page.on("console", lambda message: message.type not in ("error", "warning") or trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append("dialog"), dialog.dismiss()))
    page.goto(address)
    yield page
    page.close()
    assert trouble == []


def words(locator):
    return " ".join(locator.inner_text().split())


def printed(page):
    """The text of each sheet."""
    page.pdf(path="page.pdf", format="A4")
    text = subprocess.run(["pdftotext", "-layout", "page.pdf", "-"], capture_output=True, check=True).stdout.decode()
    return [" ".join(sheet.split()) for sheet in text.split("\f")[:-1]]


def readings(plot):
    """What a plot's tooltip says at each point of each line, as the arrow keys go through them."""
    return plot.evaluate(
        """plot => {
          const press = (key) => {
            plot.dispatchEvent(new KeyboardEvent("keydown", { key }));
            return plot.querySelector(".tip").textContent;
          };
          const said = new Set();
          for (const line of plot.querySelectorAll(".line")) {
            said.add(press("ArrowUp"));
            const steps = line.getAttribute("d").split(/[ML]/).length - 2;
            for (const key of ["ArrowLeft", "ArrowRight"]) {
              for (let step = 0; step < steps; step++) said.add(press(key));
            }
          }
          return [...said];
        }"""
    )


def x_ranges(page):
    """The first and the last tick of each plot of the test in detail."""
    ticks = [plot.locator(".x-tick").all_text_contents() for plot in page.locator("#detail .plot").all()]
    return [(float(row[0]), float(row[-1])) for row in ticks]


def hidden_or_broken(page):
    """The text of each element that sticks out of the page, scrolls inside it, or is a number cut over two lines."""
    return page.evaluate(
        """() => [...document.querySelectorAll("main *:not(svg, svg *, select, input)")].filter((part) => {
          const scrolls = !["visible", "clip"].includes(getComputedStyle(part).overflow);
          const text = document.createRange();
          text.selectNodeContents(part);
          const isCut = part.matches(".values td") && /^[*^]*\\d/.test(part.textContent) && text.getClientRects().length > 1;
          return scrolls || isCut || part.getBoundingClientRect().right > innerWidth;
        }).map((part) => part.textContent.slice(0, 60))"""
    )
