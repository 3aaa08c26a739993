"""The page and the GIFs, in a real browser."""

import base64
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.pictures import colors_in, decoded, disc, encoded, landscape, photo
from tests.processes import wait_for
from tests.video.clips import moving, play, sprites, write_animation, write_movie

expect.set_options(timeout=30000)


@pytest.fixture
def page(browser, client):
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        page, faults, asked = context.new_page(), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: asked.append(request.url.removeprefix("blob:")))
        page.goto(str(client.base_url))
        yield page
    assert not faults
    assert all(url.startswith((str(client.base_url), "data:")) for url in asked)


def pick(page, data, name="a.png", kind="image/png"):
    page.set_input_files("#file", {"name": name, "mimeType": kind, "buffer": data})


def expect_colors(page, count):
    expect(page.locator("#palette button")).to_have_count(count)


def test_the_download_is_what_the_command_line_shown_makes(page, run):
    pick(page, encoded(disc()))
    expect_colors(page, 256)
    page.select_option("#dither", "ordered")
    page.select_option("#method", "tree")
    page.fill("#colors", "12")
    expect_colors(page, 12)
    expect(page.locator("#saved")).to_contain_text("saved")
    expect(page.locator("#facts")).to_contain_text(" ms")
    with page.expect_download() as download:
        page.click("#download")
    Path("a.png").write_bytes(encoded(disc()))
    assert run(*page.inner_text("#command").split()[1:])[0] == 0
    assert Path(download.value.path()).read_bytes() == Path("a-small.png").read_bytes()


def test_it_works_by_keyboard_alone(page):
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect_colors(page, 256)
    page.keyboard.press("Tab")
    for _ in range(8):
        page.keyboard.press("+")
    expect(page.locator("#zoom")).to_have_text("6400%")
    expect(page.locator("#after")).to_have_css("image-rendering", "pixelated")
    while page.evaluate("document.activeElement.parentElement.id") != "palette":
        page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Enter")
    expect(page.locator("#copied")).to_contain_text("copied #")
    second = page.locator("#palette button").nth(1).get_attribute("title")
    assert page.evaluate("navigator.clipboard.readText()") == second


def test_the_slider_shows_before_or_after(page):
    page.fill("#count", "2")
    pick(page, encoded(photo()))
    expect_colors(page, 2)
    box = page.locator("#stage").bounding_box()
    middle = {
        "x": box["x"] + box["width"] / 2,
        "y": box["y"] + box["height"] / 2,
        "width": 99,
        "height": 99,
    }
    page.fill("#split", "0")
    wait_for(lambda: len(colors_in(decoded(page.screenshot(clip=middle)))) == 2)
    page.fill("#split", "100")
    wait_for(lambda: len(colors_in(decoded(page.screenshot(clip=middle)))) > 50)


@pytest.mark.parametrize(
    "event",
    [
        "new DragEvent('drop', {dataTransfer})",
        "new ClipboardEvent('paste', {clipboardData: dataTransfer})",
    ],
)
def test_drop_and_paste(page, event):
    page.evaluate(
        f"""bytes => {{
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], "a.png"));
            document.dispatchEvent({event});
        }}""",
        list(encoded(photo(3, 1))),
    )
    expect_colors(page, 3)


@pytest.mark.parametrize("name", ["a.webm", "a.gif"])
def test_a_clip(page, tmp_path, name):
    if name == "a.gif":
        pick(page, write_animation(tmp_path / name, moving(5)).read_bytes(), name, "image/gif")
    else:
        path = write_movie(tmp_path / name, moving(5), 25, "vp9", "yuv420p")
        pick(page, path.read_bytes(), name, "video/webm")
    expect(page.locator("#command")).to_contain_text(f"gpumvq video {name} -o a-small.gif")


def test_a_slow_reply_never_overwrites_a_newer_one(page):
    pick(page, encoded(photo()))
    expect_colors(page, 256)
    # The reply for 5 colours arrives whole, even after an abort, and only when it is let go.
    page.evaluate("""() => {
        const real = fetch;
        window.fetch = async (url, options) => {
            const reply = await real(url, { ...options, signal: null });
            if (url.includes("colors=5")) await new Promise(go => { window.letGo = go; });
            return reply;
        };
    }""")
    page.fill("#count", "5")
    wait_for(lambda: page.evaluate("'letGo' in window"))
    page.fill("#count", "7")
    expect_colors(page, 7)
    page.evaluate("letGo()")
    page.wait_for_timeout(700)
    assert page.locator("#palette button").count() == 7


def test_an_error_is_in_words_and_a_name_stays_text(page):
    pick(page, b"hello", "<b id=injected>.png")
    expect(page.get_by_role("alert")).to_contain_text(
        "<b id=injected>.png: the file is not an image"
    )
    assert page.locator("#injected").count() == 0


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 340, "height": 700})
    pick(page, encoded(photo()), "long" * 30 + ".png")
    expect_colors(page, 256)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


@pytest.mark.parametrize(
    "source", [[*moving(4), landscape(64, 48)], sprites(5)], ids=["opaque", "sprite"]
)
def test_chromium_plays_a_gif_as_pillow_does(page, run, source):
    run("video", write_animation("a.png", source, duration=[20, 50, 30, 70, 900]), "-o", "a.gif")
    played = page.evaluate(
        """async text => {
            const data = Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
            const decoder = new ImageDecoder({ data, type: "image/gif" }), frames = [];
            for (let frameIndex = 0; frameIndex < 5; ++frameIndex) {
                const { image } = await decoder.decode({ frameIndex });
                const size = [image.displayWidth, image.displayHeight];
                const canvas = new OffscreenCanvas(...size).getContext("2d");
                canvas.drawImage(image, 0, 0);
                frames.push([image.duration / 1000, [...canvas.getImageData(0, 0, ...size).data]]);
            }
            return frames;
        }""",
        base64.b64encode(Path("a.gif").read_bytes()).decode(),
    )
    frames, delays = play("a.gif")
    assert [delay for delay, _ in played] == delays
    np.testing.assert_array_equal([pixels for _, pixels in played], frames.reshape(5, -1))
