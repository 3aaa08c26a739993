"""The page, in a real browser."""

import io
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import gpumvq
from tests.io.test_palettes import BINARIES
from tests.pictures import colors_in, decoded, disc, encoded, photo
from tests.processes import wait_for
from tests.video.clips import play, write_animation, write_movie

expect.set_options(timeout=20000)


SCREENS = {"laptop": {"width": 1366, "height": 768}, "phone": {"width": 360, "height": 700}}


@pytest.fixture(params=SCREENS)
def page(browser, client, request):
    size = SCREENS[request.param]
    with browser.new_context(
        viewport=size, permissions=["clipboard-read", "clipboard-write"]
    ) as context:
        page, faults, asked = context.new_page(), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: asked.append(request.url.removeprefix("blob:")))
        page.goto(str(client.base_url))
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
    assert not faults
    assert all(url.startswith((str(client.base_url), "data:")) for url in asked)


def pick(page, data, name="a.png", kind="image/png"):
    page.set_input_files("#file", {"name": name, "mimeType": kind, "buffer": data})


def expect_colors(page, count):
    expect(page.locator("#palette button")).to_have_count(count)


def click(page, selector):
    page.click(selector)


def press(page, selector):
    """Gets there with Tab alone."""
    for _ in range(80):
        if page.locator(selector).evaluate("element => element === document.activeElement"):
            return page.keyboard.press("Enter")
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {selector}")


both_ways = pytest.mark.parametrize(
    ("page", "use"), [("phone", click), ("laptop", press)], indirect=["page"]
)


def downloaded(page, use, selector="#download"):
    with page.expect_download() as download:
        use(page, selector)
    return download.value.suggested_filename, Path(download.value.path()).read_bytes()


def hold_replies(page, containing):
    """Those replies arrive whole, even after an abort, and only when they are let go."""
    page.evaluate(
        """part => {
            const real = fetch;
            window.held = [];
            window.letGo = () => held.splice(0).forEach(go => go());
            window.fetch = async (url, options) => {
                const reply = await real(url, { ...options, signal: null });
                if (url.includes(part)) await new Promise(go => held.push(go));
                return reply;
            };
        }""",
        containing,
    )


@both_ways
def test_the_empty_page_opens_the_picker_and_shows_no_zoom(page, use):
    assert "%" not in page.inner_text("main")
    with page.expect_file_chooser() as chooser:
        use(page, "#empty")
    assert chooser.value.is_multiple()


@both_ways
def test_the_download_is_what_the_command_line_shown_makes(page, run, use):
    pick(page, encoded(disc()))
    use(page, "#more summary")
    page.select_option("#dither", "bayer")
    page.select_option("[name=format]", "webp")
    for name, value in (("dither_strength", "0.5"), ("colors", "12"), ("lossy", "55")):
        page.fill(f"[name={name}]", value)
    expect(page.locator("#command")).to_contain_text("--lossy 55 --colors 12")
    expect(page.locator("#saved")).to_contain_text("saved")
    name, data = downloaded(page, use)
    Path("a.png").write_bytes(encoded(disc()))
    assert run(*page.inner_text("#command").split()[1:])[0] == 0
    assert (name, data) == ("a-small.webp", Path(name).read_bytes())


def test_the_slider_and_a_target_size(page):
    pick(page, encoded(photo()))
    usual = downloaded(page, click)[1]
    page.press("#lossy", "End")
    expect(page.locator("#command")).to_contain_text("--lossy 100")
    assert len(downloaded(page, click)[1]) < 0.8 * len(usual)
    page.fill("#lossy", "30")
    page.fill("[name=max_size]", "3")
    expect(page.locator("#command")).to_contain_text("--max-size 3kB")
    assert 2700 <= len(downloaded(page, click)[1]) <= 3000


@both_ways
def test_a_palette_is_typed_or_read_and_saved(page, use):
    pick(page, encoded(photo()))
    use(page, "#more summary")
    page.fill("[name=palette]", "black, white")
    expect_colors(page, 2)
    with page.expect_file_chooser() as chooser:
        use(page, "#pick-palette")
    chooser.value.set_files({"name": "a.ase", "mimeType": "text/plain", "buffer": BINARIES["ase"]})
    expect_colors(page, 3)
    name, data = downloaded(page, use, "#save-palette")
    assert (name, sorted(data.split())) == ("a-small.hex", [b"#000000", b"#abcdef", b"#e4002b"])


@both_ways
def test_many_files_are_listed_opened_and_zipped(page, use):
    names = ["a.png", "<b id=injected>é.png", "..\\a.png", "a.jpg", "bad.png"]
    images = [encoded(photo(40 + 9 * number, 30)) for number in range(4)]
    files = zip(names, [*images, b"hello"], strict=True)
    page.set_input_files(
        "#file", [{"name": n, "mimeType": "image/png", "buffer": b} for n, b in files]
    )
    expect(page.locator("#total")).to_contain_text(re.compile(r"4 of 5 files: .* saved"))
    expect(page.locator("#files span")).to_have_text(
        [re.compile("saved")] * 4 + [re.compile("^failed: .*not an image")]
    )
    use(page, "#files li:nth-child(2) button")
    expect(page.locator("#facts")).to_contain_text("49×30")
    assert page.locator("#injected").count() == 0
    assert downloaded(page, use, "#files li:nth-child(3) a")[1] == gpumvq.compress(images[2])
    with zipfile.ZipFile(io.BytesIO(downloaded(page, use, "#zip")[1])) as archive:
        assert archive.namelist() == [
            "a.png",
            "<b id=injected>é.png",
            ".._a.png",
            "a-2.png",
        ]
        assert [archive.read(name) for name in archive.namelist()] == list(
            map(gpumvq.compress, images)
        )


def test_zoom_and_the_palette_by_keyboard(page):
    press(page, "#sample")
    expect(page.locator("#colors-used")).to_be_visible()
    page.focus("#stage")
    for _ in range(9):
        page.keyboard.press("+")
    expect(page.locator("#zoom")).to_have_text("6400%")
    expect(page.locator("#after")).to_have_css("image-rendering", "pixelated")
    press(page, "#palette button:first-child")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Enter")
    second = page.locator("#palette button").nth(1).get_attribute("title")
    expect(page.locator("#copied")).to_have_text(f"copied {second}")
    assert page.evaluate("navigator.clipboard.readText()") == second


def test_the_divider_shows_before_or_after(page):
    page.click("#more summary")
    page.fill("#count", "2")
    pick(page, encoded(photo()))
    expect_colors(page, 2)

    def colors_at(split):
        page.fill("#split", split)
        shown = decoded(page.locator("#stage").screenshot())
        return len(colors_in(shown[len(shown) // 2 :, shown.shape[1] // 2 :][:90, :90]))

    page.click("#zoom-in")
    wait_for(lambda: colors_at("0") <= 2)
    wait_for(lambda: colors_at("100") > 9)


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
            for (const name of "abc")
                dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
            document.dispatchEvent({event});
        }}""",
        list(encoded(photo(3, 1))),
    )
    expect_colors(page, 3)
    expect(page.locator("#total")).to_contain_text("3 of 3 files")


_BOTH_SIDES = """() => ["before-clip", "after-clip"].map(
    id => document.getElementById(id).getContext("2d").getImageData(9, 9, 1, 1).data[1])"""


# On a busy machine Chromium reports a seek before its frame can be drawn. Here it always does.
_LATE_FRAMES = """() => {
    const own = Object.getOwnPropertyDescriptor(HTMLMediaElement.prototype, "currentTime");
    Object.defineProperty(HTMLMediaElement.prototype, "currentTime", {
        get: own.get,
        set(time) {
            setTimeout(() => this.dispatchEvent(new Event("seeked")));
            setTimeout(() => own.set.call(this, time), 150);
        },
    });
}"""


def pick_greys(page, path):
    greys = [np.full((48, 64, 3), 20 + 11 * step, np.uint8) for step in range(20)]
    if path.suffix == ".gif":
        pick(page, write_animation(path, greys, duration=40).read_bytes(), path.name, "image/gif")
    else:
        data = write_movie(path, greys, 25, "vp9", "yuv420p").read_bytes()
        pick(page, data, path.name, "video/webm")
    expect(page.locator("#limit")).to_contain_text("up to 60 s")


def widest_gap_between_sides(page):
    """In levels, while five frames play."""
    seen = set()
    wait_for(lambda: seen.add(tuple(page.evaluate(_BOTH_SIDES))) or len(seen) >= 5, 20)
    return max(abs(before - after) for before, after in seen)


@pytest.mark.parametrize("name", ["a.webm", "a.gif"])
@pytest.mark.parametrize("format", ["gif", "apng", "webp"])
def test_a_clip_has_its_controls_and_both_sides_show_one_frame(page, tmp_path, name, format):
    pick_greys(page, tmp_path / name)
    page.select_option("[name=clip_format]", format)
    for field, value in (("start", "0.2"), ("duration", "0.5"), ("fps", "10"), ("width", "32")):
        page.fill(f"[name={field}]", value)
    expect(page.locator("#command")).to_contain_text(re.compile(f"{format} .*--width 32"))
    assert play(io.BytesIO(downloaded(page, press)[1]))[0].shape == (5, 24, 32, 4)
    assert widest_gap_between_sides(page) <= 4


def test_the_sides_keep_in_step_when_a_frame_comes_after_its_seek(page, tmp_path):
    page.evaluate(_LATE_FRAMES)
    pick_greys(page, tmp_path / "a.webm")
    assert widest_gap_between_sides(page) <= 4


def test_a_long_wide_clip_shows_how_it_is_cut(page, tmp_path):
    frames = [np.full((16, 640, 3), step, np.uint8) for step in range(70)]
    pick(
        page,
        write_movie(tmp_path / "a.webm", frames, 1, "vp9", "yuv420p").read_bytes(),
        "a.webm",
        "video/webm",
    )
    expect(page.locator("#limit")).to_contain_text("70.0 s long")
    expect(page.locator("[name=duration]")).to_have_value("60")
    expect(page.locator("[name=width]")).to_have_value("480")


def test_no_result_is_offered_that_is_not_this_files_with_these_settings(page):
    pick(page, encoded(photo()))
    expect(page.locator("#download")).to_be_visible()
    hold_replies(page, "quantize")
    for change in (
        lambda: pick(page, encoded(disc()), "b.png"),
        lambda: page.press("#lossy", "End"),
    ):
        change()
        assert not any(page.is_visible(part) for part in ("#download", "#saved", "#after"))
        expect(page.locator("#working")).to_contain_text("b.png")
        wait_for(lambda: page.evaluate("letGo()") or page.is_visible("#download"), 20)
        expect(page.locator("#facts")).to_contain_text("64×64")


def test_a_slow_reply_never_overwrites_a_newer_one(page):
    pick(page, encoded(photo()))
    page.click("#more summary")
    hold_replies(page, "colors=5")
    page.fill("#count", "5")
    wait_for(lambda: page.evaluate("held.length"), 20)
    page.fill("#count", "7")
    expect_colors(page, 7)
    page.evaluate("letGo()")
    page.wait_for_timeout(500)
    assert page.locator("#palette button").count() == 7


def test_a_file_that_grew_is_explained_and_not_called_small(page):
    pick(page, encoded(photo(), "JPEG", quality=10), "a.jpg", "image/jpeg")
    expect(page.locator("#grew")).to_contain_text("usual")
    assert downloaded(page, click)[0] == "a-indexed.png"


def test_an_error_is_in_words_and_a_name_stays_text(page):
    name = "<b id=injected>" + "long" * 30 + ".png"
    pick(page, b"hello", name)
    expect(page.get_by_role("alert")).to_contain_text(f"{name}: the file is not an image")
    assert page.locator("#injected").count() == 0


@pytest.mark.skipif(not shutil.which("unzip"), reason="unzip is not installed")
def test_unzip_gives_the_names_back(page, tmp_path):
    files = [
        {"name": name, "mimeType": "image/png", "buffer": encoded(photo())}
        for name in ("café 日本.png", "b.png")
    ]
    page.set_input_files("#file", files)
    expect(page.locator("#total")).to_contain_text("2 of 2")
    (tmp_path / "all.zip").write_bytes(downloaded(page, click, "#zip")[1])
    subprocess.run(
        ["unzip", "-q", "all.zip"], cwd=tmp_path, check=True, env=os.environ | {"LC_ALL": "C.UTF-8"}
    )
    assert (tmp_path / "café 日本.png").stat().st_mode & 0o777 == 0o644


def test_retries_on_a_busy_service_are_bounded(page):
    asked = []

    def refuse(route):
        asked.append(route)
        route.fulfill(status=503, headers={"Retry-After": "0"}, json={"detail": "it is busy"})

    page.route("**/v1/quantize*", refuse)
    pick(page, encoded(photo()))
    expect(page.locator("#error")).to_contain_text("it is busy")
    assert len(asked) == 9


def test_a_clip_gets_a_canvas_a_pause_and_the_search(page, tmp_path):
    source = write_animation(tmp_path / "a.gif", [photo(60, 40), photo(60, 40)[::-1]], duration=100)
    pick(page, source.read_bytes(), "a.gif", "image/gif")
    page.fill("[name=canvas]", "50x50")
    page.fill("[name=end_pause]", "2")
    page.click("#more summary")
    page.select_option("[name=exact]", "false")
    expect(page.locator("#command")).to_contain_text("--no-exact --canvas 50x50 --end-pause 2")
    frames, delays = play(io.BytesIO(downloaded(page, click, "#download")[1]))
    assert (frames.shape[1:3], delays) == ((50, 50), [100, 2100])


def test_looks_the_same_and_the_size_controls_give_the_command_shown(page, run):
    pick(page, encoded(photo()))
    page.check("[name=score]")
    expect(page.locator("#lossy")).to_be_disabled()
    page.fill("[name=canvas]", "40x40")
    page.check("[name=cover]")
    page.select_option("[name=rotate]", "90")
    expect(page.locator("#command")).to_contain_text(
        "--score 90 --canvas 40x40 --cover --rotate 90"
    )
    expect(page.locator("#facts")).to_contain_text(re.compile(r"40×40, \d+ colours, score \d+"))
    expect(page.locator("#before-clip")).to_be_visible()
    name, data = downloaded(page, click)
    Path("a.png").write_bytes(encoded(photo()))
    assert run(*page.inner_text("#command").split()[1:])[0] == 0
    assert data == Path(name).read_bytes()


def test_download_stays_in_view_and_no_label_wraps_or_is_cut(page, tmp_path):
    pick_greys(page, tmp_path / "a.gif")
    page.click("#more summary")
    expect(page.locator("#download")).to_be_in_viewport(ratio=1)
    expect(page.locator("#saved")).to_have_text(re.compile(r"^[\d.]+ (bytes|kB)$"))
    faulty = page.evaluate(
        """() => [...document.querySelectorAll("#controls label")].filter(label =>
            label.scrollWidth > label.clientWidth ||
            [...label.querySelectorAll("span")].some(span => span.offsetHeight > 25)
        ).map(label => label.textContent)"""
    )
    assert faulty == []


def test_the_zip_keeps_a_png_that_would_grow(page):
    def grown(route):
        route.fulfill(body=encoded(photo()), content_type="image/png")

    page.route("**/v1/quantize*", grown)
    small = encoded(photo(5, 5))
    files = [
        {"name": name, "mimeType": "image/png", "buffer": small} for name in ("a.PNG", "b.jpg")
    ]
    page.set_input_files("#file", files)
    expect(page.locator("#total")).to_contain_text("2 of 2")
    with zipfile.ZipFile(io.BytesIO(downloaded(page, click, "#zip")[1])) as archive:
        assert (archive.read("a.PNG"), archive.read("b.png")) == (small, encoded(photo()))


@pytest.mark.parametrize("name", ["a.webm", "a.gif"])
def test_a_clip_is_trimmed_on_its_timeline_and_paused(page, tmp_path, name):
    pick_greys(page, tmp_path / name)
    page.fill("#trim-start", "0.2")
    page.fill("#trim-end", "0.6")
    expect(page.locator("#command")).to_contain_text("--start 0.2")
    expect(page.locator("#command")).to_contain_text("--duration 0.4")
    assert widest_gap_between_sides(page) <= 4
    page.click("#pause")
    page.wait_for_timeout(2500 if name == "a.webm" else 300)
    shown = page.evaluate(_BOTH_SIDES)
    page.wait_for_timeout(250)
    assert page.evaluate(_BOTH_SIDES) == shown
    page.click("#pause")
    wait_for(lambda: page.evaluate(_BOTH_SIDES) != shown)


def test_pinching_zooms(page):
    pick(page, encoded(photo()))
    expect(page.locator("#download")).to_be_visible()
    before, box = int(page.inner_text("#zoom")[:-1]), page.locator("#stage").bounding_box()
    touch = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 40), ("touchMove", 60), ("touchMove", 80)):
        points = [{"x": box["x"] + 30 + gap * i, "y": box["y"] + 80, "id": i} for i in (0, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    wait_for(lambda: abs(int(page.inner_text("#zoom")[:-1]) - 2 * before) <= 2)


def test_an_error_uses_the_pages_own_labels(page):
    pick(page, encoded(photo()))
    page.fill("[name=max_size]", "lots")
    expect(page.get_by_role("alert")).to_contain_text("“Target size” must be a size")
    page.fill("[name=max_size]", "")
    page.fill("[name=crop]", "900x900")
    expect(page.get_by_role("alert")).to_contain_text("“Crop” is 900x900")
