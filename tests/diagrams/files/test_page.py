"""The interactive page, in real headless Chromium."""

import os
import re
import shutil
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from specimens import CUSP, specimen

import bifatlas as ba

MARKUP = "</script></title><script>document.title='run'</script><img src=x onerror=\"document.title='run'\"> <b id=ours>$x &lt;<!--"  # noqa: E501
_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (program and driver):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("chromium and chromedriver are not on PATH (Debian: apt install chromium chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*_FLAGS.split(), "disable-sync", "window-size=1400,1200", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    # Three equilibria where |p - q/2 - 1/4| < 5e-5: a slanting band, 1e-4 of the window wide.
    band = ba.Model({"x": "40000*(p - q/2 - 1/4) + 3*x - x^3"}, {"p": 0, "q": 0}, {"x": (-40, 40)})
    cusp = ba.Model(CUSP.equations, CUSP.parameters, CUSP.bounds, name=MARKUP, source=MARKUP, meanings={"a": MARKUP})
    marked = ba.atlas(cusp, {"a": (-1, 1), "b": (-1, 1)})
    labels = {region.label: region.label + MARKUP for region in marked.regions}
    results = {
        "takens": specimen("atlas"),
        "band": ba.atlas(band, {"p": (0, 1), "q": (0, 1)}),
        "marked": replace(
            marked,
            regions=[replace(r, label=labels[r.label], description=MARKUP, resolved=False) for r in marked.regions],
            adjacency=nx.relabel_nodes(marked.adjacency, labels),
            unresolved=[ba.Unresolved(MARKUP, {"a": 0.5, "b": -0.5})],
        ),
        "decades": ba.atlas(ba.Model("x' = a - b*x^2; a = 1; b = 1"), {"a": (0.001, 10), "b": (1, 2)}),
        "diagram": ba.diagram(cusp, {"a": (-1, 1)}),
    }
    folder = tmp_path_factory.mktemp("pages")
    for name, result in results.items():
        result.save(folder / f"{name}.html")
    return folder


class Page:
    """Drives the page as a user would, finding places from the numbers on its axes."""

    def __init__(self, browser):
        self.browser = browser

    def find(self, selector):
        return self.browser.find_elements("css selector", selector)

    def ticks(self, k):
        """The values on one axis, and their pixels."""
        script = "return [...document.querySelectorAll(arguments[0])].map(t => [+t.textContent, +t.getAttribute(arguments[1])])"  # noqa: E501
        return np.transpose(self.browser.execute_script(script, ("#map .across", "#map .left")[k], "xy"[k]))

    def resolution(self, k):
        """The change in a parameter from one pixel to the next."""
        values, pixels = self.ticks(k)
        return abs((values[-1] - values[0]) / (pixels[-1] - pixels[0]))

    def pixel(self, *place):
        corner = self.browser.execute_script("const r = map.getBoundingClientRect(); return [r.x, r.y]")
        lines = [(value, *self.ticks(k)) for k, value in enumerate(place)]
        offsets = [p[0] + (value - v[0]) * (p[-1] - p[0]) / (v[-1] - v[0]) for value, v, p in lines]
        return np.add(corner, offsets).round().astype(int).tolist()

    def point(self, *place):
        actions = ActionChains(self.browser, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(*self.pixel(*place))
        actions.w3c_actions.key_action.pause()
        return actions

    def read(self, *place):
        self.point(*place).perform()
        return self.readout

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    @property
    def readout(self):
        return self.find("#readout")[0].text

    @property
    def card(self):
        [card] = self.find("article:not([hidden])")
        return card


@pytest.fixture
def visit(browser, pages):
    def visit(name):
        browser.get((pages / f"{name}.html").as_uri())
        return Page(browser)

    yield visit
    # Errors in the script, and anything that the page's policy had to block, would show here.
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def numbers(text):
    return [float(each) for each in re.findall(r"[≈=](-?\d+(?:\.\d+)?(?:e[-+]\d+)?)", text)]


def test_a_click_shows_the_regions_portrait_and_meaning(visit):
    page, pictures = visit("takens"), set()
    for place, meaning in {(-0.02, -0.4): "inside a stable cycle", (0.08, 0.1): "no equilibrium"}.items():
        page.point(*place).click().perform()
        label = specimen("atlas").region_at(dict(zip("ab", place))).label
        assert page.card.text.startswith(f"Region {label}\n") and meaning in page.card.text
        [picture] = page.card.find_elements("tag name", "img")
        assert picture.is_displayed() and picture.get_property("naturalWidth") > 500
        pictures.add(picture.get_attribute("src"))
    assert len(pictures) == 2


def test_pointing_tells_kind_and_coordinates(visit):
    page = visit("takens")
    assert page.read(0.041, -0.4).startswith("LP curve (fold) at a≈")
    a, b = numbers(page.readout)
    assert a == pytest.approx(b**2 / 4, abs=2e-4) and b == pytest.approx(-0.4, abs=0.01)
    assert page.read(0, -0.4).startswith("H curve (Hopf)")
    assert page.read(0, 0).startswith("BT (Bogdanov-Takens) at a=")
    assert numbers(page.readout) == pytest.approx([0, 0], abs=1e-9)
    assert "no equilibrium" in page.read(0.08, 0.1)


def test_the_wheel_zooms_into_a_thin_region(visit):
    page, width = visit("band"), 1e-4
    assert page.resolution(0) > 10 * width
    while page.resolution(0) > width / 50:
        before = page.resolution(0)
        ActionChains(page.browser).scroll_from_origin(
            ScrollOrigin.from_viewport(*page.pixel(0.5, 0.5)), 0, -300
        ).perform()
        page.browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
        assert page.resolution(0) < before
    page.point(0.5, 0.5).click().perform()
    assert "2 stable equilibria" in page.card.text
    assert "a stable equilibrium" in page.read(0.5 + 0.8 * width, 0.5)
    assert page.read(0.5 + width / 2, 0.5).startswith("LP curve")
    p, q = numbers(page.readout)
    assert p - q / 2 - 0.25 == pytest.approx(width / 2, rel=0.05)
    # What is painted there agrees with what is said.
    painted = page.browser.execute_script("return document.elementsFromPoint(...arguments)", *page.pixel(0.5, 0.5))
    assert f"Region {next(filter(None, (e.get_attribute('data-region') for e in painted)))}\n" in page.card.text


def test_dragging_moves_and_boxes(visit):
    page = visit("takens")
    target = np.subtract(page.pixel(0.02, 0.1), page.pixel(-0.02, -0.1)).tolist()
    page.point(-0.02, -0.1).key_down(Keys.SHIFT).click_and_hold().move_by_offset(*target).release().key_up(
        Keys.SHIFT
    ).perform()
    assert np.abs(page.ticks(0)[0]).max() <= 0.0201 and np.abs(page.ticks(1)[0]).max() <= 0.101
    before = page.pixel(0, 0)
    page.point(0.01, 0).click_and_hold().move_by_offset(-60, 40).release().perform()
    assert np.subtract(page.pixel(0, 0), before) == pytest.approx([-60, 40], abs=1)


def test_the_keyboard_alone_does_it_all(visit):
    page = visit("band")
    page.press(Keys.TAB)
    assert page.browser.switch_to.active_element.get_attribute("id") == "map"
    page.press(Keys.RIGHT * 10, Keys.ENTER)
    assert numbers(page.readout) == pytest.approx([0.7, 0.5]) and "a stable equilibrium" in page.card.text
    [p, q] = numbers(page.card.text)
    assert p - q / 2 > 0.25  # the portrait is from the cross's side of the band
    for _ in range(10):
        if "2 stable" not in page.readout:
            page.press(Keys.TAB)
    page.press(Keys.ENTER, "z")
    assert "2 stable equilibria" in page.card.text and page.resolution(0) < 1e-4 / 30
    page.press(Keys.TAB * 2)
    assert page.readout.startswith("LP curve (fold) from p=")
    page.find("#map")[0].send_keys("+")
    assert "2 stable equilibria" in page.readout
    page.press("0")
    assert page.ticks(0)[0][[0, -1]].tolist() == [0, 1]


@pytest.mark.parametrize("name", ["marked", "diagram"])
def test_markup_stays_text(visit, name):
    page = visit(name)
    if name == "marked":
        page.point(0, 0.8).click().perform()
        assert page.card.text.count(MARKUP) == 3 and "doubt" in page.card.text  # its label, meaning and neighbour
        assert page.read(0.5, -0.5).endswith(f"; Unresolved at a=0.5, b=-0.5: {MARKUP}")
        assert all(label.get_property("textContent").endswith(MARKUP) for label in page.find("#map .numeral"))
        assert len(page.find("#map [fill='url(#hatch)']")) == 2
    else:
        assert sorted(row.text for row in page.find("tbody tr")) == ["LP (fold) -0.25 0.5", "LP (fold) 0.25 -0.5"]
        assert page.find("img")[0].get_property("naturalWidth") > 500
    assert page.browser.title == page.find("h1")[0].text and page.browser.title.endswith(f" of {MARKUP}")
    assert page.find("dd")[0].text == MARKUP
    assert not page.find("#ours, [onerror]") and len(page.find("script")) == 2 * (name == "marked")


def test_the_schematic_opens_a_thin_region_and_says_that_it_has_no_scale(visit):
    page = visit("band")

    def width():
        script = """const shape = document.querySelector('[data-region=II]'), y = map.clientHeight / 2;
            return [...Array(map.clientWidth).keys()].filter((x) => shape.isPointInFill({x, y})).length"""
        return page.browser.execute_script(script)

    assert width() < 2
    page.find("#schematic")[0].click()
    assert width() > 30 and page.find("#unscaled") and not page.find("#map .across")
    page.find("#views button")[-1].click()  # the close-up, which is to scale
    assert width() > 15 and page.resolution(0) < 1e-5 and not page.find("#unscaled")


def test_alike_regions_share_a_tint_and_a_line_of_the_key(visit):
    page = visit("band")
    assert [line.text for line in page.find("#regions p")][0].split() == ["IIIIa", "stable", "equilibrium"]
    first, second, third = (shape.get_attribute("fill") for shape in page.find("[data-region]"))
    assert first == third != second


def test_a_logarithmic_axis_has_powers_of_ten_and_reads_true(visit):
    page = visit("decades")
    values, pixels = page.ticks(0)
    assert values.tolist() == [0.001, 0.01, 0.1, 1, 10] and np.diff(pixels, 2) == pytest.approx([0] * 3, abs=0.01)
