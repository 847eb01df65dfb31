"""Real JupyterLab in headless Chromium, on loopback. Run by `make test-browser`."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from oracles import ROOT

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The address and token of a server on a copy of the notebooks, with settings of its own."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copytree(ROOT / "notebooks", home / "notebooks")
    folders = ["JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"]
    (settings := home / "JUPYTER_CONFIG_DIR" / "lab" / "user-settings").mkdir(parents=True)
    # Draw every cell, and not only those in view.
    (settings := settings / "@jupyterlab" / "notebook-extension").mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--port=0"]
    command += ["--expose-app-in-browser", "--LabApp.news_url=None"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    environment = os.environ | {name: str(home / name) for name in folders}
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            for _ in range(600):
                time.sleep(0.1)
                if list(home.glob("JUPYTER_RUNTIME_DIR/jpserver-*.html")):
                    break
            (file,) = home.glob("JUPYTER_RUNTIME_DIR/jpserver-*.json")
            yield json.loads(file.read_bytes())
        finally:
            server.terminate()


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    assert chromium, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1300, "height": 1000})
        page.set_default_timeout(180_000)
        yield page
        browser.close()


@pytest.mark.parametrize("number", ["01", "03", "05", "09"])
def test_each_slider_redraws_its_figure(lab, page, number):
    from playwright.sync_api import expect

    (notebook,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    page.goto(
        f"{lab['url']}lab/workspaces/{number}/tree/notebooks/{notebook.name}?token={lab['token']}"
    )
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")

    figure, handles = page.locator(".widget-output img"), page.locator(".noUi-handle")
    figure.wait_for()
    assert handles.count()
    for handle in handles.all():
        before, start = figure.get_attribute("src"), time.time()
        handle.press("ArrowLeft")
        page.wait_for_function(
            "old => (document.querySelector('.widget-output img')?.src ?? old) != old", arg=before
        )
        print(f"notebook {number}: redrawn in {time.time() - start:.1f} s")
    expect(page.locator("[data-mime-type='application/vnd.jupyter.error']")).to_have_count(0)
    expect(page.locator(".jp-OutputArea-output", has_text="Traceback")).to_have_count(0)
    expect(page.get_by_role("columnheader", name="verdict")).to_have_count(1)
