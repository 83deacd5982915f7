"""The report in Chromium, used as a person would."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait

import ldmm

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1240,1600",
]
MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not (program and (driver := shutil.which("chromedriver"))):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # it will not start in its sandbox
    for flag in FLAGS + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened
        assert opened.get_log("browser") == []


def visit(browser, name):
    browser.get(Path(name).resolve().as_uri())
    WebDriverWait(browser, 30).until(lambda _: browser.find_element("tag name", "main").text)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    return lambda selector: browser.find_element("css selector", selector)


def picture(browser, name):
    script = """const canvas = document.querySelector(`#${arguments[0]} canvas`);
        const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return [Array.from(image.data), canvas.width];"""
    channels, width = browser.execute_script(script, name)
    return np.reshape(channels, (-1, width, 4))


def likeness(shown, values):
    return np.corrcoef(shown.ravel(), values.ravel())[0, 1]


def test_stepping_through_bands_and_clicking_a_pixel(cli, browser, small, rng):
    noisy = 1000 * (small + 0.01 * rng.standard_normal(small.shape))
    noisy[:, [4, 11, 20], 8] += 200
    names = [f"{MARKUP}{n}" for n in range(12)]
    cube = ldmm.Cube(noisy, wavelengths=range(400, 1000, 50), band_names=names)
    cube.wavelength_units = MARKUP
    ldmm.write(source := "<b>{{7*7}}.npz", cube)
    outputs = "-o", "out.npz", "--std", "std.npz", "--flagged", "flagged.npz", "--report", "r.html"
    cli("restore", source, "--denoise", *outputs)
    restored, std = ldmm.read("out.npz").data, ldmm.read("std.npz").data
    find = visit(browser, "r.html")

    assert find("h1").text == f"Restoration of {source}"
    assert find("#band-name").text == f"Band 9 ({MARKUP}8, 800 {MARKUP})"
    assert not browser.find_elements("tag name", "img")
    assert "the most was removed" in find("#why").text
    red, _, blue, _ = np.moveaxis(picture(browser, "removed"), 2, 0)
    assert set(np.argsort(np.mean(red - blue, axis=0))[-3:]) == {4, 11, 20}
    find("#mark").click()
    red, _, blue, _ = np.moveaxis(picture(browser, "before"), 2, 0)
    assert np.array_equal(red != blue, ldmm.read("flagged.npz").data[..., 8])
    assert np.all((red != blue)[:, [4, 11, 20]])
    find("#mark").click()

    find("#previous").click()
    find("#band").send_keys(Keys.LEFT * 3)
    assert find("#band-name").text.startswith("Band 5 ")
    assert not find("#why").is_displayed()
    for name, values in (("before", noisy), ("after", restored)):
        assert likeness(picture(browser, name)[..., 0], values[..., 4]) > 0.99

    canvas, (row, column) = find("#after canvas"), (25, 6)
    across, down = (column + 0.5) / 28 - 0.5, (row + 0.5) / 32 - 0.5
    offset = round(across * canvas.size["width"]), round(down * canvas.size["height"])
    ActionChains(browser).move_to_element_with_offset(canvas, *offset).click().perform()
    assert [find(name).get_property("value") for name in ("#row", "#column")] == ["25", "6"]
    before, after, reach = map(float, re.findall(r"[≈±] ([\d.]+)", find("#readout").text))
    voxel = row, column, 4
    assert (before, after) == pytest.approx((noisy[voxel], restored[voxel]), abs=std[voxel] / 2)
    assert reach == pytest.approx(1.645 * std[voxel], rel=0.1)
    line = find("#spectrum [data-series=Restored]").get_attribute("d")
    assert likeness(-np.array(re.findall(r" ([\d.]+)", line), float), restored[row, column]) > 0.999
    assert find("#spectrum [data-series='90 % interval']").is_displayed()

    find("#worst").click()
    assert find("#band-name").text.startswith("Band 9 ")
    find("#chart-noise svg").click()  # in its middle
    assert find("#band-name").text.startswith("Band 6 ")


def test_gaps_an_empty_band_and_a_single_voxel(cli, browser, small, known):
    known[..., 0] = False
    np.save("in.npy", np.where(known, small, np.nan))
    cli("restore", "in.npy", "-o", "out.npy", "--report", "r.html")
    find = visit(browser, "r.html")
    find("#band").send_keys(Keys.HOME)
    assert find("#band-name").text == "Band 2"
    before = picture(browser, "before")
    np.testing.assert_array_equal(before[..., 0] == before[..., 2], known[..., 1])
    np.testing.assert_array_equal(picture(browser, "bars")[..., 3] == 0, known[..., 1])

    np.save("one.npy", np.full((1, 1, 1), 7.0))
    cli("restore", "one.npy", "-o", "same.npy", "--report", "one.html")
    assert visit(browser, "one.html")("#readout").text == "Band 1: before ≈ 7, after ≈ 7"


def is_in_view(browser, element):
    script = (
        "const b = arguments[0].getBoundingClientRect(); return b.top >= 0 && b.top < innerHeight"
    )
    return browser.execute_script(script, element)


def test_a_noisy_sky_of_bytes_on_a_phone(cli, browser, small, rng):
    wide = np.tile(small, (1, 7, 1))  # so that a pixel is under two of the screen's
    counts = np.clip(120 + 60 * wide + rng.normal(0, 20, wide.shape), 0, 255).astype("u1")
    counts[5, 101, 0], counts[:, 9, 0] = 255, counts[:, 9, 0] // 4
    cards = {"CTYPE3": "ENER", "CUNIT3": "eV", "CRVAL3": 280.0, "CDELT3": 1.0, "BUNIT": "counts"}
    fits.writeto("a.fits", counts.transpose(2, 0, 1), fits.Header(cards))
    cli("restore", "a.fits", "-o", "b.npy", "--denoise", "--fast", "--report", "r.html")
    phone = {"width": 375, "height": 667, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    find = visit(browser, "r.html")

    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    assert find("#spectrum .unit").size["height"] >= 12
    assert {"Energy (eV)", "counts"} <= set(find("#spectrum svg").text.splitlines())
    assert find("body").text.count("the worst") == 1
    find("#band").send_keys(Keys.HOME)
    before = picture(browser, "before")[..., 0]
    assert likeness(before[::-1], counts[..., 0]) > 0.98
    assert np.isin(before, (0, 255)).mean() < 0.05
    find("#mark").click()
    assert "Stripe" in find("#fault-legend").text
    assert "Dropout" not in find("#fault-legend").text

    box = browser.execute_script(
        "arguments[0].scrollIntoView(); return arguments[0].getBoundingClientRect()",
        find("#before canvas"),
    )
    for column in (99, 100, 102, 101):
        x, y = (
            round(box["left"]) + box["width"] * (column + 0.5) / 196,
            box["bottom"] - box["height"] * 5.5 / 32,
        )
        actions = ActionChains(browser, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(int(x), int(y)).click()
        actions.perform()
        assert [find(name).get_property("value") for name in ("#row", "#column")] == [
            "5",
            str(column),
        ]
    assert "before ≈ 255" in find("#readout").text

    find("#chart-noise svg").click()
    assert is_in_view(browser, find("#before"))
