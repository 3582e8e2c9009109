"""Reports in headless Chromium. These skip where it is not installed."""

import pytest

webdriver = pytest.importorskip("selenium.webdriver")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait


class Reader:
    def __init__(self, browser):
        self.browser = browser

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def wait(self, condition):
        return WebDriverWait(self.browser, 20, 0.05).until(lambda _: condition())

    def range(self, axis):
        return self.browser.execute_script(f"return window.chart.layout.{axis}.range")

    def pointing(self, element):
        self.browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        return webdriver.ActionChains(self.browser, 50).move_to_element(element)

    def hover(self, element):
        """The label's text without spaces, since long lines are wrapped."""
        self.pointing(element).perform()
        label = self.wait(lambda: self.all(".hovertext text"))[0]
        return "".join(label.get_attribute("textContent").split())


@pytest.fixture
def opened(browser, tmp_path):
    def open_report(found):
        found.report(tmp_path / "report.html")
        browser.get((tmp_path / "report.html").as_uri())
        reader = Reader(browser)
        reader.wait(lambda: reader.all("#chart .point"))
        return reader

    yield open_report
    assert browser.get_log("browser") == []  # A refused request, or a script's error, is logged.
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.find_elements("css selector", "img, a[href]") == []


def test_one_series_shows_an_event_on_hover_and_zooms(opened, made, hostile):
    found = made([(30, "outlier", 9.0), (120, "level", -40.0)], name=hostile)
    found.events["name"] = hostile
    page = opened(found)
    assert page.all("h1")[0].text == page.browser.title == f"What happened in {hostile}"
    label = page.hover(page.all("#chart .point")[1])
    assert f"On31Jan2020({''.join(hostile.split())})thevaluewas9.00" in label

    whole = page.range("xaxis")
    area = page.all("#chart .nsewdrag")[0]
    drag = page.pointing(area).move_by_offset(-400, 0).click_and_hold().move_by_offset(300, 0)
    drag.release().perform()
    page.wait(lambda: page.range("yaxis")[0] > 90)  # The values after the shift are out of view.
    start, stop = page.range("xaxis")
    assert whole[0] < start < stop < "2020-04-30"

    page.all("tr[data-show]")[0].click()
    page.wait(lambda: page.range("xaxis") == ["2020-04-10", "2020-05-20"])
    page.pointing(page.all("#chart .nsewdrag")[0]).double_click().perform()
    page.wait(lambda: page.range("xaxis") == whole)


def test_a_batch_names_its_series_as_text_and_shows_the_one_that_is_clicked(opened, batch, hostile):
    page = opened(batch)
    ticks = [each.get_attribute("textContent") for each in page.all("#overview .ytick text")]
    assert f"{hostile[:15]}\u2026{hostile[-14:]}" in ticks
    marker = page.all("#overview .scatterlayer .point")[ticks.index(max(ticks, key=len))]
    assert f"{''.join(hostile.split())}:inMar2019thelevelfell" in page.hover(marker)
    assert hostile in [option.text for option in page.all("#choice option")]

    next(cell for cell in page.all("td.series") if cell.text == "spike").click()
    page.wait(lambda: "outlier" in page.all("#chart .legend")[0].text)
    assert page.all("#choice")[0].get_attribute("value") == "spike"
