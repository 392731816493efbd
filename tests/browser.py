"""Drives a page in Chromium, which can reach no host but this one."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

HELPERS = """
const all = (name) => [...document.querySelectorAll(name)];
const pause = (milliseconds = 300) => new Promise((done) => setTimeout(done, milliseconds));
const pointer = (kind, clientX, clientY) =>
  all(".stage")[0].dispatchEvent(new PointerEvent(kind, { clientX, clientY, bubbles: true }));
const visible = () => all(".overlays > g").filter((g) => g.getAttribute("display") !== "none");
const mapBox = () => visible().at(-1).getBoundingClientRect();
const readAt = async (across, down) => {
  await pause();
  pointer("pointermove", mapBox().left + mapBox().width * across, mapBox().top + mapBox().height * down);
  return all(".readout")[0].textContent.split(" · ");
};
"""


def drive(page, steps, width=1200):
    """Run JavaScript in a page, and return what it puts into `seen`.

    The script is let in by its hash, and so the page's own policy is in force.
    """
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    script = f"""addEventListener("load", async () => {{ {HELPERS} const seen = {{}};
        try {{ {steps} }} catch (error) {{ seen.error = String(error); }}
        document.title = JSON.stringify(seen); }});"""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = page.replace("script-src", f"script-src 'sha256-{digest}'")
    (file := Path("driven.html").resolve()).write_text(f"{page}<script>{script}</script>", "utf-8")
    command = [
        browser,
        "--headless",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),  # Chromium refuses root otherwise
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--disable-background-networking",
        "--user-data-dir=profile",
        f"--window-size={width},900",
        "--virtual-time-budget=20000",
        "--dump-dom",
        file.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=100).stdout
    seen = json.loads(html.unescape(re.search(r"<title>(.*)</title>", shown)[1]))
    assert "error" not in seen, seen
    return seen
