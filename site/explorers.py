"""Make the explorers move on the static site, by drawing their scenes in advance.

Each tutorial shows one scene. `add_explorer` puts controls around it, and explorers.js swaps the scenes. A picture
is a file, fetched when it is first shown, and named after its contents so that scenes can share it.
"""

import hashlib
import itertools
import json
import re
import shutil
from dataclasses import replace
from html import escape
from pathlib import Path

from swcre_nb.explorers.adjustment import adjustment_explorer
from swcre_nb.explorers.borrowing import borrowing_explorer
from swcre_nb.explorers.design import planned_design
from swcre_nb.explorers.randomization import randomization_explorer
from swcre_nb.explorers.scenes import scene_html
from swcre_nb.explorers.weights import synthetic_weights

# Each page's explorer, and the positions of the controls that it shows. Every combination of them is drawn.
EXPLORERS = {
    "weights": (
        synthetic_weights,
        {"spread": [1, 2, 4, 8, 16], "slope": [-0.4, -0.2, 0, 0.2, 0.4], "trend": [-1, -0.5, 0, 0.5, 1]},
    ),
    "design": (
        planned_design,
        {"clusters": [8, 12, 24, 48], "cell_size": [10, 20, 40, 320], "borrow": [None, "past", "all"]},
    ),
    "randomization": (
        randomization_explorer,
        {"clusters": [6, 9, 18, 24, 48], "spread": [1, 2, 16], "variance": ["design", "cr3"], "draw": [0, 1, 2, 3]},
    ),
    "adjustment": (
        adjustment_explorer,
        {"by_arm": [0, 1, 2, 3], "by_period": [-1, 0, 1, 2], "clusters": [16, 24, 48, 64]},
    ),
    "borrowing": (
        borrowing_explorer,
        {"icc": [0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2], "by_size": [0, 0.2, 0.4, 0.6], "build_up": [0, 0.05, 0.1, 0.2]},
    ),
}
ASSETS = [Path(__file__).with_suffix(suffix) for suffix in (".css", ".js")]
SCENE_CELL = r'(?s)<div [^>]*class="cell"[^>]*>\s*<div [^>]*>\s*<div class="swcre-scene">.*?</p>(?:\s*</div>){3}'


def on_site(name):
    "An explorer whose shown controls have only the site's positions, and those controls' names."
    make, shown = EXPLORERS[name]
    explorer = make()
    controls = dict(explorer.controls)
    for key, values in shown.items():
        controls[key] = replace(controls[key], options={value: controls[key].options[value] for value in values})
    return replace(explorer, controls=controls), list(shown)


def positions(explorer, settings):
    "Each control's place among its options."
    return [control.place(settings[key]) for key, control in explorer.controls.items()]


def reachable(explorer, shown):
    "The settings that a reader can reach: from any button, which may move a held control, the shown ones go anywhere."
    found = {}
    for moved in explorer.buttons.values():
        for values in itertools.product(*(explorer.controls[key].options for key in shown)):
            settings = explorer.settings(**moved) | dict(zip(shown, values, strict=True))
            found[",".join(map(str, positions(explorer, settings)))] = settings
    return found


def save_picture(picture, pages, name):
    "Write a picture, and return its address from the folder of `pages`."
    svg = re.sub(rb"\s+", b" ", picture.svg)
    address = f"scenes/{name}/{hashlib.sha256(svg).hexdigest()[:12]}.svg"
    (pages / address).parent.mkdir(parents=True, exist_ok=True)
    (pages / address).write_bytes(svg)
    return address


def save_scenes(explorer, shown, pages, name):
    "Draw every reachable scene, and return what the page needs of each."
    scenes = {}
    for key, settings in reachable(explorer, shown).items():
        scene = explorer.scene(**settings)
        pictures = [{"src": save_picture(one, pages, name), "alt": one.alt} for one in scene.pictures]
        scenes[key] = {"pictures": pictures, "reading": scene.reading}
    return scenes


def control_html(number, control):
    "A control, which explorers.js sets and enables."
    label, shared = escape(control.label), f'data-control="{number}" autocomplete="off" disabled'
    if control.kind == "button":
        return f'<button type="button" {shared}>{label}</button>'
    if control.kind == "menu":
        options = "".join(f"<option>{escape(text)}</option>" for text in control.options.values())
        return f'<label><span>{label}</span><select aria-label="{label}" {shared}>{options}</select></label>'
    slider = f'<input type="range" max="{len(control.options) - 1}" aria-label="{label}" {shared}>'
    return f"<label><span>{label}: <b></b></span>{slider}</label>"


def explorer_html(explorer, shown, scenes):
    "The explorer at its starting position, with the data for explorers.js."
    controls = explorer.controls
    data = {
        "controls": [
            {"label": one.label, "texts": list(one.options.values()), "held": key not in shown}
            for key, one in controls.items()
        ],
        "start": positions(explorer, explorer.settings()),
        "buttons": {name: positions(explorer, explorer.settings(**moved)) for name, moved in explorer.buttons.items()},
        "scenes": scenes,
    }
    first, text = scenes[",".join(map(str, data["start"]))], json.dumps(data).replace("<", r"\u003c")
    buttons = "".join(f'<button type="button" disabled>{escape(name)}</button>' for name in explorer.buttons)
    inputs = "".join(control_html(k, one) for k, (key, one) in enumerate(controls.items()) if key in shown)
    return f"""<div id="explorer" role="group" aria-label="{escape(explorer.question)}">
<div class="settings" role="group" aria-label="Settings worth trying">{buttons}</div>
<div class="controls">{inputs}</div>
{scene_html({one["alt"]: one["src"] for one in first["pictures"]}, first["reading"])}
<p class="held"></p>
<noscript>The controls need JavaScript.</noscript>
<script type="application/json">{text}</script>
</div>
<script src="scenes/explorers.js"></script>"""


def draw_explorer(pages, name):
    "Save an explorer's pictures under the folder `pages`, and return its markup."
    explorer, shown = on_site(name)
    markup = explorer_html(explorer, shown, save_scenes(explorer, shown, pages, name))
    for asset in ASSETS:
        shutil.copy(asset, pages / "scenes")
    return markup


def add_explorer(page, markup):
    "Replace the one scene on a tutorial's page with the explorer."
    parts = re.split(SCENE_CELL, page.read_text(encoding="utf-8"))
    if len(parts) != 2:
        raise SystemExit(f"{page.name} must show one scene for its explorer to replace, not {len(parts) - 1}.")
    style = '<link rel="stylesheet" href="scenes/explorers.css">\n'
    page.write_text(markup.join(parts).replace("</head>", f"{style}</head>", 1), encoding="utf-8")
